// Fano's search with the drifts summed out (docs/method.md, "summed"). It mirrors summed/cpu.py.
//
// Each thread keeps, for every depth, its cell of every band and the keys of the inputs t, t + 32, ...
#include "bands.cuh"
#include "search.cuh"

constexpr int MOST_CONFIDENCE = 1000 * UNIT;

struct SummedStacks {
  Band* bands;  // [block][depth][slot][trace]
  int* keys;    // [block][depth][key_width]. In the last 32, each lane notes the key of the successor that is built.
  int key_width;
  int slots;
  int bias;
};

struct SummedTree {
  const Code& code;
  const BandModel& model;
  const SummedStacks& stacks;
  const Frames& frames;
  Frame frame;
  ClusterBands cluster;

  INLINE Band* bands_at(int depth, int slot) const {
    return stacks.bands + ((i64(blockIdx.x) * code.last_depth + depth) * stacks.slots + slot) * frames.trace_count;
  }

  INLINE int* keys_at(int depth) const {
    return stacks.keys + (i64(blockIdx.x) * code.last_depth + depth) * stacks.key_width;
  }

  INLINE int& built_at(int depth) const { return keys_at(depth)[stacks.key_width - WARP + lane()]; }

  INLINE double joint_likelihood(const Band* bands, int value) const {
    double joint = 1.0;
    cluster.for_usable([&](int trace) { joint *= double(bands[trace].likelihood[value] + bands[trace].odds); });
    return joint;
  }

  // Returns a symbol's likelihood over the mean of all letters. Lane v multiplies the traces' likelihoods of letter v.
  INLINE double symbol_ratio(const Band* bands, int value) const {
    const double of_lane = joint_likelihood(bands, lane() & (model.letters - 1));
    double every = 0.0;
#pragma unroll
    for (int other = 0; other < model.letters; other++) every += __shfl_sync(ALL_LANES, of_lane, other);
    const double chosen = __shfl_sync(ALL_LANES, of_lane, value);
    return chosen > 0 ? chosen * model.letters / every : 0.0;
  }

  // Works out the key of each successor of a node.
  INLINE void expand(int depth, u64 state) const {
    const Section section = code.sections[depth];
    built_at(depth) = LEAST_INT;
    for (int value = 0; value < 1 << section.inputs; value++) {
      const u64 entered = shift_in(state, section.inputs, value);
      const Band* bands = bands_at(depth, 0);
      double ratio = 1.0;
      for (int index = 0; index < section.width; index++) {
        const int symbol = sent_symbol(code, model, frame, depth, entered, index);
        ratio *= symbol_ratio(bands, symbol);
        if (index + 1 < section.width) {
          cluster.send_all(model, section.start + index, symbol, bands, bands_at(depth, 1 + value));
          bands = bands_at(depth, 1 + value);
        }
      }
      const int metric = metric_of(ratio), branch = metric - section.inputs * UNIT - stacks.bias;
      if (value % WARP == lane()) keys_at(depth)[value] = metric == IMPOSSIBLE ? LEAST_INT : branch * 256 + 255 - value;
    }
  }

  INLINE i64 next_key(int depth, u64, i64 below, i64 least, int& branch) const {
    int found = LEAST_INT;
    for (int value = lane(); value < 1 << code.sections[depth].inputs; value += WARP) {
      const int key = keys_at(depth)[value];
      found = max(found, key < below ? key : LEAST_INT);
    }
    found = warp_max(found);
    branch = found >> 8;
    return found != LEAST_INT && branch >= least ? found : NO_KEY;
  }

  INLINE u64 enter(int depth, i64 key, u64 state) const {
    const Section section = code.sections[depth];
    const int value = ~key & 255, last = section.width - 1;
    state = shift_in(state, section.inputs, value);
    if (built_at(depth) != key && depth + 1 < code.last_depth) {
      built_at(depth) = int(key);
      const int symbol = sent_symbol(code, model, frame, depth, state, last);
      cluster.send_all(model, section.start + last, symbol, bands_at(depth, last ? 1 + value : 0), bands_at(depth + 1, 0));
      expand(depth + 1, state);
    }
    return state;
  }

  INLINE void leave(int, i64) const {}

  // A branch metric here depends on the whole path before it, so no table can say what a clean stretch gains.
  INLINE bool leap(Node*, Node&, i64&, Progress&, const Search&) const { return false; }

  INLINE void attach(const Frame& given, const Node*, int) {
    frame = given;
    cluster = cluster_of(model, frames, frame, code.symbols);
  }

  INLINE bool begin() const {
    if (!cluster.usable) return false;
    cluster.start_all(model, true, bands_at(0, 0));
    expand(0, 0);
    return true;
  }

  // Returns the least lead of the path over a rival branch, at the depth where that rival could rejoin it.
  INLINE int confidence(const Node* nodes) const {
    const Section* sections = code.sections;
    i64 least = MOST_CONFIDENCE;
    for (int depth = 0, joined = 0; depth < code.last_depth; depth++) {
      joined = max(joined, depth + 1);
      while (joined < code.last_depth &&
             sections[joined].bits_before - sections[joined].state_bits < sections[depth + 1].bits_before)
        joined++;
      const i64 lead = nodes[joined].metric - nodes[depth].metric + (joined - depth - 1) * stacks.bias;
      for (int value = lane(); value < 1 << sections[depth].inputs; value += WARP) {
        const int key = keys_at(depth)[value];
        if (key != LEAST_INT && key != nodes[depth].last_key) least = min(least, lead - (key >> 8));
      }
    }
    return -warp_max(int(-least));
  }
};

extern "C" __global__ void __launch_bounds__(WARP, 1) summed(const Frames frames, const Code code, const Queue queue,
                                                          const Search rules, const BandModel model, const SummedStacks stacks) {
  SummedTree tree{code, model, stacks, frames};
  search_frames(tree, frames, code, queue, rules);
}
