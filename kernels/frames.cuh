// The batch, the code, and the queue from which resident blocks take frames.
//
// The host reads the structs that it fills from this source (gpuseq/backends/cuda/raw.py), so they have one
// declaration to a line, and only pointers, int, i64 and float. It may turn an int into a constant of the point.
#pragma once
#include "warp.cuh"

// These must stay as they are in gpuseq/model/layout.py.
struct __align__(16) Section {
  int inputs, width, start, bits_before, fano_bias, first_row, earlier, state_bits;
};

struct __align__(16) Outcome {
  int known_bits, steps, finished, confidence;
};

struct Frames {
  const u64* offset;
  const u64* traces;
  const int* lengths;
  u64* decoded;
  Outcome* outcomes;
  float* llr;
  int count;
  int trace_count;
  int message_words;
  int strand_words;
  int trace_words;
};

struct Code {
  const Section* sections;
  const u64* masks;
  int last_depth;
  int mask_count;
  int symbols;
  int message_bits;
};

// This is what a search needs, besides its stacks, to go on in the next launch. It is all zero at first.
// The members are named for Fano's search. Each of the other kernels says what it keeps in them.
struct Progress {
  i64 threshold;
  int busy;
  int slot;
  int depth;
  int steps;
  int state;
  int drift;
  int second_drift;
  int leapt_to;
};

struct Queue {
  int* counters;       // These two count the slots looked at in this launch, and the frames done.
  int* fresh;          // [slot] is true if the slot holds a frame that no search has taken yet.
  Progress* progress;  // [search]
  i64 cycles;          // A launch ends after this many. The host launches again until all frames are done.
  int refilled;        // If more frames wait to be drawn, a launch also ends once the last slot is taken.
};

// Takes the next slot with a fresh frame. It returns frames.count if there is none.
INLINE int take_slot(const Frames& frames, const Queue& queue) {
  int slot;
  do slot = atomicAdd(queue.counters, 1);
  while (slot < frames.count && !queue.fresh[slot]);
  if (slot >= frames.count) return frames.count;
  queue.fresh[slot] = false;
  return slot;
}

INLINE void count_done(const Queue& queue, int frames = 1) { atomicAdd(queue.counters + 1, frames); }

// Says whether every fresh frame has been taken, while more wait to be drawn.
INLINE bool needs_refill(const Frames& frames, const Queue& queue) {
  return queue.refilled && __ldcv(queue.counters) >= frames.count;
}

// Waits at a barrier for a block of up to so many threads, and says whether any of them voted.
template <int threads>
INLINE bool any_thread(bool vote) {
  if constexpr (threads > WARP) {
    return __syncthreads_or(vote);
  } else {
    __syncwarp();
    return __any_sync(ALL_LANES, vote);
  }
}

// Takes the next slot with a fresh frame for a whole block.
template <int threads>
INLINE int take_slot_together(const Frames& frames, const Queue& queue) {
  if constexpr (threads > WARP) {
    __shared__ int taken;
    if (threadIdx.x == 0) taken = take_slot(frames, queue);
    __syncthreads();
    return taken;
  } else {
    return __shfl_sync(ALL_LANES, lane() == 0 ? take_slot(frames, queue) : 0, 0);
  }
}

// Says to all threads of a block whether the launch should end now. A kernel whose frames are quick also ends
// `for_refill`, so that no block stands idle for the rest of a launch.
template <int threads>
struct Pause {
  const Frames& frames;
  const Queue& queue;
  i64 deadline;
  bool for_refill;

  INLINE bool operator()() const {
    return any_thread<threads>(clock64() > deadline || (for_refill && needs_refill(frames, queue)));
  }
};

// Runs the loop of a resident block. Frames take unequal times, so a block takes the next one whenever it is free.
//
// `advance(at, is_fresh, must_pause)` takes a frame further, and returns true once it has written the frame's outcome.
// It may return false at any place from which `at` and its scratch let it go on, in this launch or in the next.
template <int threads, class Advance>
INLINE void work_on_frames(const Frames& frames, const Queue& queue, bool pauses_for_refill, Advance advance) {
  const Pause<threads> must_pause{frames, queue, clock64() + queue.cycles, pauses_for_refill};
  Progress at = queue.progress[blockIdx.x];
  do {
    const bool is_fresh = !at.busy;
    if (is_fresh) {
      const int slot = take_slot_together<threads>(frames, queue);
      if (slot == frames.count) break;
      at = {0, true, slot};
    }
    if (advance(at, is_fresh, must_pause)) {
      if (threadIdx.x == 0) count_done(queue);
      at.busy = false;
    }
  } while (!must_pause());
  any_thread<threads>(false);  // every thread has read `progress`
  if (threadIdx.x == 0) queue.progress[blockIdx.x] = at;
}

// One frame of the batch.
struct Frame {
  const u64* offset;
  const u64* traces;
  const int* lengths;
  u64* decoded;
  int slot;
};

INLINE Frame frame_at(const Frames& frames, int slot) {
  return {frames.offset + i64(slot) * frames.strand_words,
          frames.traces + i64(slot) * frames.trace_count * frames.trace_words,
          frames.lengths + i64(slot) * frames.trace_count, frames.decoded + i64(slot) * frames.message_words, slot};
}

// Returns the 32 bits of a packed string from `position` on.
INLINE unsigned bits_at(const u64* words, int position) {
  const unsigned* halves = reinterpret_cast<const unsigned*>(words) + (unsigned(position) >> 5);
  return __funnelshift_r(halves[0], halves[1], position);
}

// Sets the ones of `value` in a packed string, from `position` on.
INLINE void merge_word(u64* words, int position, u64 value) {
  atomicOr(words + (position >> 6), value << (position & 63));
  atomicOr(words + (position >> 6) + 1, value >> 1 >> (63 - (position & 63)));
}

INLINE void clear_decoded(const Frames& frames, const Frame& frame) {
  for (int word = threadIdx.x; word < frames.message_words; word += blockDim.x) frame.decoded[word] = 0;
}

// Shifts a block's message bits into the top of the encoder's register.
INLINE u64 shift_in(u64 state, int inputs, int value) { return state >> inputs | u64(value) << 1 << (63 - inputs); }

// Returns the bits that a register sends in the block after `depth`, before the offset is added.
INLINE int block_bits(const Code& code, int depth, int count, u64 state) {
  const u64* masks = code.masks + depth * code.mask_count;
  int bits = 0;
#pragma unroll 1
  for (int output = 0; output < count; output++) bits |= (__popcll(state & masks[output]) & 1) << output;
  return bits;
}
