// Fano's search (docs/method.md, "fano"), with one frame for each thread block of one warp. It mirrors search.py.
//
// All lanes take the same path, and each holds the current node in registers. A Tree has these methods:
//   attach(frame, nodes, depth)                takes up a frame whose path reaches `depth`
//   begin()                                    builds the root, and returns false if the frame cannot be searched
//   next_key(depth, state, below, least, &z)   returns the largest key under `below` whose metric z is at least `least`
//   enter(depth, key, state)                   builds that successor, and returns its register
//   leave(depth, key)                          comes back to `depth` from that successor
//   leap(nodes, node, threshold, at, rules)    takes the clean stretch ahead, and returns false if there is none
//   confidence(nodes)                          returns the confidence of a finished path
#pragma once
#include "exact.cuh"
#include "frames.cuh"

// Every key lies between these two. A node's last key is UNTRIED until the search has left it for a successor.
[[maybe_unused]] constexpr i64 UNTRIED = 0x7fffffffffffffffLL, NO_KEY = -UNTRIED - 1;
constexpr int LOWEST_THRESHOLD = -10000 * UNIT;
// A search looks at the clock and the queue after this many moves.
constexpr int MOVES_PER_LOOK = 32;

struct __align__(16) Node {
  i64 metric, last_key;
  u64 state;
};

struct Search {
  void* nodes;  // [search][depth]
  int delta;
  int max_steps;
};

template <class Number>
INLINE bool has_ended(int depth, int steps, Number threshold, const Code& code, const Search& rules) {
  return depth == code.last_depth || steps == rules.max_steps || threshold < LOWEST_THRESHOLD;
}

// On a first visit, the threshold rises in steps of Δ as far as the successor's metric allows.
template <class Number>
INLINE Number raised(const Search& rules, Number threshold, Number parent_metric, Number metric) {
  const int rise = unsigned(metric - threshold) / rules.delta * rules.delta;
  return threshold + (parent_metric < threshold + rules.delta ? rise : 0);
}

// Lane 0 writes the path and all lanes read it, with a barrier on either side of a read.
INLINE void push(Node* nodes, int depth, const Node& node) {
  if (lane() == 0) nodes[unsigned(depth)] = node;
}

INLINE Node peek(const Node* nodes, int depth) {
  __syncwarp();
  const Node node = nodes[unsigned(depth)];
  __syncwarp();
  return node;
}

// Returns whether the search has ended; if not, `at` and the stacks say where it goes on.
template <class Tree>
INLINE bool search(Tree& tree, Node* nodes, Progress& at, const Code& code, const Search& rules, const Pause<WARP>& pause) {
  Node node = peek(nodes, at.depth);
  i64 threshold = at.threshold;
  bool ended = false;
  do {
#pragma unroll 1
    for (int moves = 0; moves < MOVES_PER_LOOK && !ended; moves++) {
      if (tree.leap(nodes, node, threshold, at, rules) && (ended = has_ended(at.depth, at.steps, threshold, code, rules))) break;
      int branch;
      const i64 key = tree.next_key(at.depth, node.state, node.last_key, threshold - node.metric, branch);
      if (key != NO_KEY) {
        push(nodes, at.depth, {node.metric, key, node.state});
        threshold = raised(rules, threshold, node.metric, node.metric + branch);
        node = {node.metric + branch, UNTRIED, tree.enter(at.depth, key, node.state)};
        at.depth++;
        at.steps++;
      } else if (const Node parent = peek(nodes, max(at.depth - 1, 0)); at.depth > 0 && parent.metric >= threshold) {
        node = parent;
        tree.leave(--at.depth, node.last_key);
      } else {
        threshold -= rules.delta;
        node.last_key = UNTRIED;
      }
      ended = has_ended(at.depth, at.steps, threshold, code, rules);
    }
  } while (!ended && !pause());
  at.threshold = threshold;
  push(nodes, at.depth, node);
  return ended;
}

// One thread calls this to write the frame's outcome, and the message that the registers along its path spell.
INLINE void write_path(const Frames& frames, const Code& code, const Node* nodes, const Progress& at, int confidence) {
  u64* decoded = frame_at(frames, at.slot).decoded;
  for (int word = 0; word < frames.message_words; word++) decoded[word] = 0;
  frames.outcomes[at.slot] = {code.sections[at.depth].bits_before, at.steps, at.depth == code.last_depth, confidence};
  for (int depth = at.depth; code.sections[depth].bits_before > 0; depth = code.sections[depth].earlier) {
    const int first = code.sections[depth].bits_before - 64;
    merge_word(decoded, max(first, 0), nodes[depth].state >> max(-first, 0));
  }
}

template <class Tree>
INLINE void search_frames(Tree& tree, const Frames& frames, const Code& code, const Queue& queue, const Search& rules) {
  Node* nodes = static_cast<Node*>(rules.nodes) + i64(blockIdx.x) * (code.last_depth + 1);
  work_on_frames<WARP>(frames, queue, true, [&](Progress& at, bool is_fresh, const Pause<WARP>& must_pause) {
    if (is_fresh) push(nodes, 0, {0, UNTRIED, 0});
    tree.attach(frame_at(frames, at.slot), nodes, at.depth);
    if ((!is_fresh || tree.begin()) && !search(tree, nodes, at, code, rules, must_pause)) return false;
    __syncwarp();
    const int confidence = at.depth == code.last_depth ? tree.confidence(nodes) : 0;
    if (lane() == 0) write_path(frames, code, nodes, at, confidence);
    return true;
  });
}
