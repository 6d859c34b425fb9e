// Fano's search (docs/method.md, "fano"), one frame for each thread block of one warp. Twin of search.py.
//
// All lanes take the same path, each holding the current node in registers. A Tree has:
//   Number                                     the type of its metrics and keys
//   attach(frame, nodes, depth)                take up a frame whose path reaches `depth`
//   begin()                                    build the root; false if the frame cannot be searched
//   next_key(depth, state, below, least, &z)   the largest key under `below` whose metric z is at least `least`, or no_key
//   enter(depth, key, state)                   build that successor, and return its register
//   leave(depth, key)                          come back to `depth` from that successor
//   leap(nodes, node, threshold, at, rules)    take the clean stretch ahead in one move; false if there is none
//   confidence(nodes)                          of a finished path
#pragma once
#include "exact.cuh"
#include "frames.cuh"

template <class Number>
INLINE constexpr Number untried() { return Number(~0ULL >> (65 - 8 * sizeof(Number))); }  // above every key
template <class Number>
INLINE constexpr Number no_key() { return -untried<Number>() - 1; }

[[maybe_unused]] constexpr i64 NO_KEY = -0x7fffffffffffffffLL - 1;
constexpr int LOWEST_THRESHOLD = -10000 * UNIT;
constexpr int MOVES_PER_LOOK = 32;  // at the clock and the queue

template <class Number>
struct __align__(16) Node {
  Number metric, last_key;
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
template <class Number>
INLINE void push(Node<Number>* nodes, int depth, const Node<Number>& node) {
  if (lane() == 0) nodes[unsigned(depth)] = node;
}

template <class Number>
INLINE Node<Number> peek(const Node<Number>* nodes, int depth) {
  __syncwarp();
  const Node<Number> node = nodes[unsigned(depth)];
  __syncwarp();
  return node;
}

// Returns whether the search has ended; if not, `at` and the stacks say where it goes on.
template <class Tree, class Number>
INLINE bool search(Tree& tree, Node<Number>* nodes, Progress& at, const Code& code, const Search& rules, const Pause<WARP>& pause) {
  Node<Number> node = peek(nodes, at.depth);
  Number threshold = Number(at.threshold);
  bool ended = false;
  do {
#pragma unroll 1
    for (int moves = 0; moves < MOVES_PER_LOOK && !ended; moves++) {
      if (tree.leap(nodes, node, threshold, at, rules) && (ended = has_ended(at.depth, at.steps, threshold, code, rules))) break;
      int branch;
      const Number key = tree.next_key(at.depth, node.state, node.last_key, threshold - node.metric, branch);
      if (key != no_key<Number>()) {
        push(nodes, at.depth, {node.metric, key, node.state});
        threshold = raised(rules, threshold, node.metric, node.metric + branch);
        node = {node.metric + branch, untried<Number>(), tree.enter(at.depth, key, node.state)};
        at.depth++;
        at.steps++;
      } else if (const Node<Number> parent = peek(nodes, max(at.depth - 1, 0)); at.depth > 0 && parent.metric >= threshold) {
        node = parent;
        tree.leave(--at.depth, node.last_key);
      } else {
        threshold -= rules.delta;
        node.last_key = untried<Number>();
      }
      ended = has_ended(at.depth, at.steps, threshold, code, rules);
    }
  } while (!ended && !pause());
  at.threshold = threshold;
  push(nodes, at.depth, node);
  return ended;
}

// By one thread: the frame's outcome, and the message that the registers along its path spell. `state_at(depth)` gives
// those registers, and is asked for falling depths.
template <class StateAt>
INLINE void write_path(const Frames& frames, const Code& code, StateAt state_at, const Progress& at, int confidence) {
  u64* decoded = frame_at(frames, at.slot).decoded;
  for (int word = 0; word < frames.message_words; word++) decoded[word] = 0;
  frames.outcomes[at.slot] = {code.sections[at.depth].bits_before, at.steps, at.depth == code.last_depth, confidence};
  for (int depth = at.depth; code.sections[depth].bits_before > 0; depth = code.sections[depth].earlier) {
    const int first = code.sections[depth].bits_before - 64;
    merge_word(decoded, max(first, 0), state_at(depth) >> max(-first, 0));
  }
}

template <class Tree>
INLINE void search_frames(Tree& tree, const Frames& frames, const Code& code, const Queue& queue, const Search& rules) {
  using Number = typename Tree::Number;
  Node<Number>* nodes = static_cast<Node<Number>*>(rules.nodes) + i64(blockIdx.x) * (code.last_depth + 1);
  work_on_frames<WARP>(frames, queue, true, [&](Progress& at, bool is_fresh, const Pause<WARP>& must_pause) {
    if (is_fresh) push<Number>(nodes, 0, {0, untried<Number>(), 0});
    tree.attach(frame_at(frames, at.slot), nodes, at.depth);
    if ((!is_fresh || tree.begin()) && !search(tree, nodes, at, code, rules, must_pause)) return false;
    __syncwarp();
    const int confidence = at.depth == code.last_depth ? tree.confidence(nodes) : 0;
    if (lane() == 0) write_path(frames, code, [&](int depth) { return nodes[depth].state; }, at, confidence);
    return true;
  });
}
