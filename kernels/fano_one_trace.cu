// The paper's decoder for one trace, one frame for each thread block: thread t weighs the successor with number t.
// A key costs less to work out again than to keep, so the only stack is that of the path.
#include "one_trace.cuh"

struct OneTraceTree {
  using Number = int;
  const Code& code;
  const OneTraceTables& tables;
  const Leaps& leaps;
  const Frames& frames;
  Frame frame;
  int drift, column;
  int inputs;  // of the block after the current node

  INLINE int next_key(int depth, u64 state, int below, int least, int& branch) {
    const Section section = code.sections[depth];
    const int value = lane() / CHANGES, change = lane() % CHANGES;
    const unsigned row = row_of(tables, code, section, depth, state, value, bits_at(frame.offset, section.start),
                                bits_at(frame.traces, section.start + drift));
    const int key = tables.rows[row * CHANGES + change] + ahead_at(tables, depth, column + drift)[change] + input_tag(value);
    const bool exists = value >> section.inputs == 0 && abs(drift + change - tables.max_del) <= tables.window;
    const int found = warp_max(exists && key < below ? key : LEAST_KEY);
    inputs = section.inputs;
    branch = found >> KEY_BITS;
    return found > LEAST_KEY && branch >= least ? found : no_key<int>();
  }

  INLINE u64 enter(int, int key, u64 state) {
    drift += drift_change_in(tables, key);
    return shift_in(state, inputs, input_in(key));
  }

  INLINE void leave(int, int key) { drift -= drift_change_in(tables, key); }

  // The lanes push the nodes of the stretch side by side.
  INLINE bool leap(NarrowNode* nodes, NarrowNode& node, int& threshold, Progress& at, const Search& rules) const {
    const Hint hint = hint_at(leaps, frames, frame.slot);
    if (!may_leap(leaps, code, hint, node, at.depth)) return false;
    const int here = column + drift, most = min(reach_at(leaps, here, at.depth), rules.max_steps - at.steps);
    const int blocks = matching_blocks(leaps, code, hint, frame, 1, 0, drift, at.depth, most);
    if (!blocks) return false;
    __syncwarp();
    for (int block = lane(); block < blocks; block += WARP) {
      const int metric = node.metric + climb(leaps, here, at.depth, block) - block * UNIT;
      nodes[at.depth + block] = stretch_node(tables, leaps, code, hint, here, at.depth + block, metric);
    }
    __syncwarp();
    land(code, rules, hint, blocks, climb(leaps, here, at.depth, blocks) - blocks * UNIT, node, threshold, at);
    return true;
  }

  INLINE void attach(const Frame& given, const NarrowNode* nodes, int depth) {
    frame = given;
    column = column_of(tables, code, frame.lengths[0]);
    drift = 0;
    for (int before = 0; before < depth; before++) drift += drift_change_in(tables, nodes[before].last_key);
  }

  INLINE bool begin() const { return column >= 0; }
  INLINE int confidence(const NarrowNode*) const { return 0; }
};

extern "C" __global__ void __launch_bounds__(WARP, 1)
    fano_one_trace(const Frames frames, const Code code, const Queue queue, const Search rules,
                   const OneTraceTables tables, const Leaps leaps) {
  OneTraceTree tree{code, tables, leaps, frames};
  search_frames(tree, frames, code, queue, rules);
}
