// The paper's decoder for one trace, one frame for each thread.
//
// In each turn, all 32 searches of a warp find their best untried successor by the same instructions, and then each
// makes its own move. A thread whose search ends takes the next frame at once, so no lane waits for a slow one.
//
// The searches are at different depths, so no layout of global memory could put their reads of the frames side by side.
// Instead the warp copies each frame to shared memory once, with coalesced reads.
#include "one_trace.cuh"

constexpr int LONGEST_LEAP = 256;  // symbols in one turn, since the other lanes wait meanwhile

// One thread's stack. The stacks of a warp are interleaved, so that nodes of one depth lie side by side.
//
// The nodes of a stretch are not written when the search leaps. `Progress.leapt_to` is the end of the latest such
// stretch, and the place of its last node holds its start as `metric`, and the end of the one before as `last_key`.
struct Stack {
  NarrowNode* nodes;
  INLINE NarrowNode& operator[](int depth) const { return nodes[unsigned(depth) * WARP]; }
};

struct Row {
  int4 low, high;
};

// The largest key under `below`, or LEAST_KEY.
INLINE int best_key(const OneTraceTables& tables, const Code& code, const Frame& frame, const Section& section,
                    const Progress& at, int column, const NarrowNode& node) {
  const unsigned offset = bits_at(frame.offset, section.start), received = bits_at(frame.traces, section.start + at.drift);
  const Row tails = *reinterpret_cast<const Row*>(ahead_at(tables, at.depth, column + at.drift));
  int ahead[CHANGES] = {tails.low.x, tails.low.y, tails.low.z, tails.low.w, tails.high.x, tails.high.y, tails.high.z, tails.high.w};
#pragma unroll
  for (int change = 0; change < CHANGES; change++)
    if (abs(at.drift + change - tables.max_del) > tables.window) ahead[change] = 2 * LEAST_KEY;
  int found = LEAST_KEY;
  for (int value = 0; value < tables.successors; value++) {
    const Row row = reinterpret_cast<const Row*>(tables.rows)[row_of(tables, code, section, at.depth, node.state, value, offset, received)];
    const int metrics[CHANGES] = {row.low.x, row.low.y, row.low.z, row.low.w, row.high.x, row.high.y, row.high.z, row.high.w};
    const int below = value >> section.inputs ? LEAST_KEY : node.last_key;
#pragma unroll
    for (int change = 0; change < CHANGES; change++) {
      const int key = metrics[change] + ahead[change] + input_tag(value);
      if (change <= tables.max_del + tables.max_ins && key < below) found = max(found, key);
    }
  }
  return found;
}

// Take the clean stretch ahead, if there is one.
INLINE void leap(const Leaps& leaps, const Code& code, const Search& rules, const Frame& frame, const Hint& hint,
                 int column, const Stack& nodes, NarrowNode& node, Progress& at) {
  if (!may_leap(leaps, code, hint, node, at.depth)) return;
  const int here = column + at.drift, most = min(reach_at(leaps, here, at.depth), rules.max_steps - at.steps);
  int symbol = code.sections[at.depth].start;
  const int end = min(code.sections[at.depth + most].start, symbol + LONGEST_LEAP);
  unsigned differences = 0;
#pragma unroll 1
  for (; symbol < end && !differences; symbol += differences ? __ffs(differences) - 1 : 32)
    differences = bits_at(hint.sent, symbol) ^ bits_at(frame.traces, symbol + at.drift);
  const int blocks = leaps.blocks_before[min(symbol, end)] - at.depth;
  if (!blocks) return;
  nodes[at.depth + blocks - 1] = {at.depth, at.leapt_to, 0};
  int threshold = int(at.threshold);
  land(code, rules, hint, blocks, climb(leaps, here, at.depth, blocks) - blocks * UNIT, node, threshold, at);
  at.threshold = threshold;
  at.leapt_to = at.depth;
}

// Go forward, go back, or lower the threshold, as `search` in search.cuh does.
INLINE void move(const OneTraceTables& tables, const Leaps& leaps, const Code& code, const Search& rules,
                 const Frame& frame, const Hint& hint, int column, const Stack& nodes, NarrowNode& node, Progress& at) {
  const Section section = code.sections[at.depth];
  const int key = best_key(tables, code, frame, section, at, column, node);
  const int metric = node.metric + (key >> KEY_BITS), threshold = int(at.threshold);
  if (key > LEAST_KEY && metric >= threshold) {
    nodes[at.depth] = {node.metric, key, node.state};
    at.threshold = raised(rules, threshold, node.metric, metric);
    node = {metric, untried<int>(), shift_in(node.state, section.inputs, input_in(key))};
    at.drift += drift_change_in(tables, key);
    at.depth++;
    at.steps++;
    return;
  }
  const NarrowNode stored = nodes[max(at.depth - 1, 0)];
  const bool in_stretch = leaps.row_length && at.depth > 0 && at.depth == at.leapt_to;
  NarrowNode parent = stored;
  if (in_stretch) {
    parent = stretch_node(tables, leaps, code, hint, column + at.drift, at.depth - 1, node.metric);
    parent.metric -= parent.last_key >> KEY_BITS;
  }
  if (at.depth > 0 && parent.metric >= threshold) {
    if (in_stretch) {  // the stretch gets one block shorter
      const bool used_up = stored.metric == at.depth - 1;
      at.leapt_to = used_up ? stored.last_key : at.depth - 1;
      if (!used_up) nodes[at.depth - 2] = stored;
    }
    node = parent;
    at.drift -= drift_change_in(tables, node.last_key);
    at.depth--;
  } else {
    at.threshold = threshold - rules.delta;
    node.last_key = untried<int>();
  }
}

// The register of a path at a depth. Depths must be asked for in falling order, since `leapt_to` only moves down.
INLINE u64 state_on_path(const Code& code, const Hint& hint, const Stack& nodes, int depth, int& leapt_to) {
  for (; depth < leapt_to; leapt_to = nodes[leapt_to - 1].last_key)
    if (depth >= nodes[leapt_to - 1].metric) return hint_state(code, hint, depth);
  return nodes[depth].state;
}

// By the whole warp: copy a string into a lane's row, and return the place after it.
INLINE u64* copy_string(u64* row, const u64* string, int words) {
#pragma unroll 1
  for (int word = lane(); word < words; word += WARP) row[word] = string[word];
  return row + words;
}

// By the whole warp: copy the frame of each lane that `wants` it into that lane's row of shared memory.
INLINE void stage(const Frames& frames, const Leaps& leaps, const OneTraceTables& tables, u64* rows, bool wants,
                  int slot) {
  unsigned waiting = __ballot_sync(ALL_LANES, wants);
  if (!waiting) return;
  __syncwarp();
  for (; waiting; waiting &= waiting - 1) {
    const int owner = __ffs(waiting) - 1;
    const Frame frame = frame_at(frames, __shfl_sync(ALL_LANES, slot, owner));
    u64* row = copy_string(rows + owner * tables.staged_words, frame.offset, frames.strand_words);
    row = copy_string(row, frame.traces, tables.trace_words);
    if (!leaps.row_length) continue;
    const Hint hint = hint_at(leaps, frames, frame.slot);
    copy_string(copy_string(row, hint.sent, frames.strand_words), hint.message, frames.message_words);
  }
  __syncwarp();
}

extern "C" __global__ void __launch_bounds__(WARP, 1)
    fano_threads(const Frames frames, const Code code, const Queue queue, const Search rules,
                 const OneTraceTables tables, const Leaps leaps) {
  DYNAMIC_SHARED(u64, rows);
  const i64 deadline = clock64() + queue.cycles, thread = i64(blockIdx.x) * WARP + lane();
  const Stack nodes{static_cast<NarrowNode*>(rules.nodes) + i64(blockIdx.x) * WARP * (code.last_depth + 1) + lane()};
  Progress at = queue.progress[thread];
  NarrowNode node = nodes[at.depth];
  int column = at.busy ? column_of(tables, code, frames.lengths[at.slot]) : 0;
  if (tables.staged_words) stage(frames, leaps, tables, rows, at.busy, at.slot);
  bool drained = false;
  for (unsigned turn = 1; __any_sync(ALL_LANES, at.busy || !drained); turn++) {
    if (turn % MOVES_PER_LOOK == 0 && __any_sync(ALL_LANES, clock64() > deadline || needs_refill(frames, queue))) break;
    const bool was_idle = !at.busy;
    if (was_idle && !drained) {
      const int slot = take_slot(frames, queue);
      if (!(drained = slot == frames.count)) {
        at = {0, true, slot};
        column = column_of(tables, code, frames.lengths[slot]);
        nodes[0] = node = {0, untried<int>(), 0};
      }
    }
    if (tables.staged_words) stage(frames, leaps, tables, rows, was_idle && at.busy, at.slot);
    if (!at.busy) continue;
    Frame frame = frame_at(frames, at.slot);
    Hint hint = hint_at(leaps, frames, at.slot);
    if (tables.staged_words) {
      frame.offset = rows + lane() * tables.staged_words;
      frame.traces = frame.offset + frames.strand_words;
      hint.sent = frame.traces + tables.trace_words;
      hint.message = hint.sent + frames.strand_words;
    }
    const auto ended = [&] { return column < 0 || has_ended(at.depth, at.steps, int(at.threshold), code, rules); };
    if (column >= 0) leap(leaps, code, rules, frame, hint, column, nodes, node, at);
    if (!ended()) move(tables, leaps, code, rules, frame, hint, column, nodes, node, at);
    if (ended()) {
      nodes[at.depth] = node;
      int leapt_to = at.leapt_to;
      write_path(frames, code, [&](int depth) { return state_on_path(code, hint, nodes, depth, leapt_to); }, at, 0);
      count_done(queue);
      at.busy = false;
    }
  }
  if (at.busy) nodes[at.depth] = node;
  queue.progress[thread] = at;
}
