// Fano's search, one frame for each thread block of one warp. Twin of gpuseq/backends/cpu/search.py.
//
// All lanes take the same path, each holding the current node in registers. A Tree has:
//   attach(frame, nodes, depth)         take up a frame whose path reaches `depth`
//   begin()                             build the root; false if the frame cannot be searched
//   next_key(depth, below, least, &z)   the largest key under `below` with a metric z of at least `least`, or NO_KEY
//   enter(depth, key, state)            build that successor, and return its register
//   leave(depth, key)                   come back to `depth` from that successor
//   confidence(nodes)                   of a finished path
#pragma once
#include "exact.cuh"
#include "frames.cuh"

constexpr i64 UNTRIED = 0x7fffffffffffffffLL;
constexpr i64 NO_KEY = -UNTRIED - 1;
constexpr i64 LOWEST_THRESHOLD = -10000 * UNIT;
constexpr int MOVES_PER_CLOCK_READING = 16;

struct __align__(16) Node {
  i64 metric;
  i64 last_key;
  u64 state;
  i64 parent_metric;
};

struct Search {
  Node* nodes;  // [block][depth]
  int delta;
  int max_steps;
};

INLINE bool out_of_time(i64 deadline) { return __any_sync(ALL_LANES, clock64() > deadline); }

// Lane 0 writes the path and all lanes read it, with a barrier on either side of a read.
INLINE void push(Node* nodes, int depth, const Node& node) {
  if (lane() == 0) nodes[depth] = node;
}

INLINE Node pop(const Node* nodes, int depth) {
  __syncwarp();
  const Node node = nodes[depth];
  __syncwarp();
  return node;
}

// Returns whether the search has ended; if not, `at` and the stacks say where it goes on.
template <class Tree>
INLINE bool search(Tree& tree, Node* nodes, Progress& at, int last_depth, const Search& rules, i64 deadline) {
  Node node = pop(nodes, at.depth);
  bool ended = false;
  for (unsigned moves = 1;; moves++) {
    ended = at.depth == last_depth || at.steps == rules.max_steps || at.threshold < LOWEST_THRESHOLD;
    if (ended || (moves % MOVES_PER_CLOCK_READING == 0 && out_of_time(deadline))) break;
    int branch;
    const i64 key = tree.next_key(at.depth, node.last_key, at.threshold - node.metric, branch);
    if (key != NO_KEY) {
      node.last_key = key;
      push(nodes, at.depth, node);
      if (node.metric < at.threshold + rules.delta)  // the first visit
        at.threshold += unsigned(node.metric + branch - at.threshold) / rules.delta * rules.delta;
      node = {node.metric + branch, UNTRIED, tree.enter(at.depth, key, node.state), node.metric};
      at.depth++;
      at.steps++;
    } else if (at.depth > 0 && node.parent_metric >= at.threshold) {
      node = pop(nodes, --at.depth);
      tree.leave(at.depth, node.last_key);
    } else {
      at.threshold -= rules.delta;
      node.last_key = UNTRIED;
    }
  }
  push(nodes, at.depth, node);
  return ended;
}

INLINE void write_path(const Frames& frames, const Code& code, const Node* nodes, const Progress& at, int confidence) {
  const Frame frame = frame_at(frames, at.slot);
  clear_decoded(frames, frame);
  __syncwarp();
  if (lane() != 0) return;
  frames.outcomes[at.slot] = {code.sections[at.depth].bits_before, at.steps, at.depth == code.last_depth, confidence};
  for (int depth = at.depth; code.sections[depth].bits_before > 0; depth = code.sections[depth].earlier) {
    const int first = code.sections[depth].bits_before - 64;
    merge_word(frame.decoded, max(first, 0), nodes[depth].state >> max(-first, 0));
  }
}

// Effort has a Pareto tail, so a block stays resident and takes the next frame whenever it is free.
template <class Tree>
INLINE void search_frames(Tree& tree, const Frames& frames, const Code& code, const Queue& queue, const Search& rules) {
  const i64 deadline = clock64() + queue.cycles;
  Node* nodes = rules.nodes + i64(blockIdx.x) * (code.last_depth + 1);
  Progress at = queue.progress[blockIdx.x];
  do {
    const bool fresh = !at.busy;
    if (fresh) {
      const int slot = __shfl_sync(ALL_LANES, lane() == 0 ? atomicAdd(queue.counters, 1) : 0, 0);
      if (slot >= frames.count) break;
      at = {0, true, slot};
      push(nodes, 0, {0, UNTRIED, 0, 0});
    }
    tree.attach(frame_at(frames, at.slot), nodes, at.depth);
    if ((!fresh || tree.begin()) && !search(tree, nodes, at, code.last_depth, rules, deadline)) break;
    __syncwarp();
    write_path(frames, code, nodes, at, at.depth == code.last_depth ? tree.confidence(nodes) : 0);
    if (lane() == 0) atomicAdd(queue.counters + 1, 1);
    at.busy = false;
  } while (!out_of_time(deadline));
  __syncwarp();
  if (lane() == 0) queue.progress[blockIdx.x] = at;
}
