// This kernel finds the best path through the trellis. It mirrors viterbi/cpu.py.
#include "trellis.cuh"

// Moves `at` from its cell at depth + 1 to the best one before it. The threads share out the candidates, which are
// numbered in the order of ties.
INLINE void step_back(const Trellis<int>& trellis, int depth, Progress& at) {
  const Section section = trellis.code.sections[depth];
  const Bounds first = trellis.drift_bounds(depth, 0), second = trellis.drift_bounds(depth, 1);
  const int changes = trellis.changes(), second_changes = trellis.two() ? changes : 1, max_del = trellis.shape.max_del;
  const auto before = [&](int candidate, Edge& edge, int& was_second, int& was) {
    edge = trellis.edge_of(depth, FORWARD, at.state, candidate / changes / second_changes);
    was_second = at.second_drift - (trellis.two() ? candidate / changes % changes - max_del : 0);
    was = at.drift - (candidate % changes - max_del);
  };
  Edge edge;
  int was_second, was;
  i64 best = 4LL * IMPOSSIBLE * (1LL << 32);
  const int candidates = changes * second_changes << trellis.fan_of(depth, FORWARD);
  for (int candidate = threadIdx.x; candidate < candidates; candidate += blockDim.x) {
    before(candidate, edge, was_second, was);
    if (!first.has(was) || !second.has(was_second)) continue;
    int metric = trellis.plane_at(depth)[trellis.cell_at(edge.state, was_second, was)];
    metric += trellis.branch_of(section, 0, edge.block, was, candidate % changes);
    if (trellis.two()) metric += trellis.branch_of(section, 1, edge.block, was_second, candidate / changes % changes);
    best = max(best, metric * (1LL << 32) + ~unsigned(candidate));
  }
  before(~int(block_max(best)), edge, was_second, was);
  at.state = edge.state;
  at.second_drift = was_second;
  at.drift = was;
}

INLINE bool trace_back(const Trellis<int>& trellis, int depth, Progress& at) {
  const Section* section = trellis.code.sections + depth;
  if (depth + 1 == trellis.code.last_depth) {
    at.drift = trellis.drift_bounds(depth + 1, 0).low;
    at.second_drift = trellis.drift_bounds(depth + 1, 1).low;
    at.state = 0;
    while (trellis.plane_at(depth + 1)[trellis.cell_at(at.state, at.second_drift, at.drift)] < 0) at.state++;
  }
  const int value = at.state >> (section[1].state_bits - section->inputs);
  if (value && threadIdx.x == 0) merge_word(trellis.frame.decoded, section->bits_before, value);
  step_back(trellis, depth, at);
  return true;
}

extern "C" __global__ void __launch_bounds__(MOST_THREADS, 2)
    viterbi(const Frames frames, const Code code, const Queue queue, const Layout shape) {
  decode_frames<int>(frames, code, queue, shape,
                     [](const Trellis<int>& trellis, int depth, Progress& at) { return trace_back(trellis, depth, at); });
}
