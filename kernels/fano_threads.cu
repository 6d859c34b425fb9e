// The paper's decoder for one trace, one frame for each thread.
//
// In each turn, all 32 searches of a warp find their best untried successor by the same instructions, and then each
// makes its own move. A thread whose search ends takes the next frame at once, so no lane waits for a slow one.
#include "one_trace.cuh"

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

// Go forward, go back, or lower the threshold, as `search` in search.cuh does.
INLINE void move(const OneTraceTables& tables, const Code& code, const Search& rules, const Frame& frame, int column,
                 NarrowNode* nodes, NarrowNode& node, Progress& at) {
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
  const NarrowNode parent = nodes[max(at.depth - 1, 0)];
  if (at.depth > 0 && parent.metric >= threshold) {
    node = parent;
    at.drift -= drift_change_in(tables, node.last_key);
    at.depth--;
  } else {
    at.threshold = threshold - rules.delta;
    node.last_key = untried<int>();
  }
}

extern "C" __global__ void __launch_bounds__(WARP, 1) fano_threads(const Frames frames, const Code code, const Queue queue,
                                                                const Search rules, const OneTraceTables tables) {
  const i64 deadline = clock64() + queue.cycles, thread = i64(blockIdx.x) * WARP + lane();
  NarrowNode* nodes = static_cast<NarrowNode*>(rules.nodes) + thread * (code.last_depth + 1);
  Progress at = queue.progress[thread];
  Frame frame = frame_at(frames, at.slot);
  NarrowNode node = nodes[at.depth];
  int column = at.busy ? column_of(tables, code, frame.lengths[0]) : 0;
  bool drained = false;
  for (unsigned turn = 1; __any_sync(ALL_LANES, at.busy || !drained); turn++) {
    if (turn % MOVES_PER_LOOK == 0 && must_pause(frames, queue, deadline)) break;
    if (!at.busy && !drained) {
      const int slot = take_slot(frames, queue);
      if (!(drained = slot == frames.count)) {
        at = {0, true, slot};
        frame = frame_at(frames, slot);
        column = column_of(tables, code, frame.lengths[0]);
        nodes[0] = node = {0, untried<int>(), 0};
      }
    }
    if (!at.busy) continue;
    if (column >= 0) move(tables, code, rules, frame, column, nodes, node, at);
    if (column < 0 || has_ended(at.depth, at.steps, int(at.threshold), code, rules)) {
      nodes[at.depth] = node;
      write_path(frames, code, queue, nodes, at, 0);
      at.busy = false;
    }
  }
  if (at.busy) nodes[at.depth] = node;
  queue.progress[thread] = at;
}
