// The paper's decoder (docs/method.md, "fano") for any point. It mirrors general.py, which describes terms and keys.
//
// A node has a term for each (input, trace, drift change). Thread t owns terms t, t + 32, ..., and keeps them for
// every depth on its own stack, so stepping back computes none again. The stacks are interleaved, so that a warp's
// access is one line of memory.
#include "leaps.cuh"

constexpr int TAG_BITS = 4, LAST_TAG = 15, INPUT_SHIFT = 32, METRIC_SHIFT = 40;
constexpr int NO_TERM = IMPOSSIBLE * (1 << TAG_BITS);
// This stands in place of the first term of a node that the search leapt over, and whose terms are not listed yet.
constexpr int UNLISTED = LEAST_INT;
// In the 16-bit copy of the branch table, this stands for IMPOSSIBLE.
constexpr int NO_SHORT = -32768;

struct FanoTables {
  const int* rows;   // [row][drift change]
  const int* tails;  // [depth][column]
  int* stacks;       // [block][depth][term]
  int stack_width;   // There are this many terms at one depth, rounded up to whole warps.
  int shared_cells;  // This is the size of `rows` if they are copied to shared memory, and otherwise 0.
  int columns;
  int window;
  int max_del;
  int max_ins;
  int per_change;  // This is 2^24 / (drift changes), rounded up, so that a product can replace a division.
  int per_trace;   // This is 2^24 / traces, likewise.
};

INLINE int divided(int value, int reciprocal) { return __umulhi(value << 8, reciprocal); }

INLINE i64 key_part(int term, int trace) {
  return i64(term >> TAG_BITS) * (1LL << METRIC_SHIFT) + (i64(term & LAST_TAG) << TAG_BITS * trace);
}

INLINE int change_in(i64 key, int trace) { return int(~key >> TAG_BITS * trace) & LAST_TAG; }

struct FanoTree {
  const Code& code;
  const FanoTables& tables;
  const Leaps& leaps;
  const Frames& frames;
  const short* shared_rows;
  int traces, trace_words, changes;
  Frame frame;
  int drift, column;  // Lane m holds the drift of trace m, and its tail column at drift 0.
  int first_term;     // This is the thread's first term at the current node.
  int inputs, fano_bias;

  INLINE int* terms_at(int depth) const {
    return tables.stacks + (i64(blockIdx.x) * code.last_depth + depth) * tables.stack_width;
  }

  INLINE int row_cell(int cell) const {
    if (!tables.shared_cells) return tables.rows[cell];
    return shared_rows[cell] == NO_SHORT ? IMPOSSIBLE : shared_rows[cell];
  }

  INLINE void list_terms(int depth, u64 state) {
    const Section section = code.sections[depth];
    const int count = changes * traces << section.inputs;
    const unsigned offset = bits_at(frame.offset, section.start);
    inputs = section.inputs;
    fano_bias = section.fano_bias;
#pragma unroll 1
    for (int first = 0; first < count; first += WARP) {
      const int index = first + lane(), pair = divided(index, tables.per_change), change = index - pair * changes;
      const int value = divided(pair, tables.per_trace), trace = pair - value * traces;
      const int here = __shfl_sync(ALL_LANES, drift, trace), at = __shfl_sync(ALL_LANES, column, trace) + here;
      int term = NO_TERM;
      if (index < count && abs(here + change - tables.max_del) <= tables.window) {
        const int block = block_bits(code, depth, section.width, shift_in(state, section.inputs, value)) ^ offset;
        const unsigned received = bits_at(frame.traces + trace * trace_words, section.start + here);
        const int row = (block & ((1 << section.width) - 1)) |
                        (received & ((1 << (section.width + tables.max_ins)) - 1)) << section.width;
        const int* tail = tables.tails + depth * tables.columns + at;
        const int metric = row_cell((section.first_row + row) * changes + change) +
                           tail[tables.columns + change - tables.max_del] - tail[0];
        if (metric > IMPOSSIBLE / 2) term = metric * (1 << TAG_BITS) + LAST_TAG - change;
      }
      terms_at(depth)[index] = term;
      if (first == 0) first_term = term;
    }
    if (traces > 1) __syncwarp();  // the pruned search reads other threads' terms
  }

  INLINE int term_below(const int* terms, int below) const {
    int found = NO_TERM;
#pragma unroll 1
    for (int change = 0; change < changes; change++) found = max(found, terms[change] < below ? terms[change] : NO_TERM);
    return found;
  }

  // Returns the largest key under `below` that has the last trace's term of `key`. It goes through the other traces'
  // terms in nested loops, as general.py explains.
  INLINE i64 largest_below(const int* terms, i64 key, i64 below, i64 least) const {
    for (int trace = 0; trace < traces - 1; trace++) {
      const int best = term_below(terms + trace * changes, ~LEAST_INT);
      if (best == NO_TERM) return NO_KEY;
      key += key_part(best, trace);
    }
    if (key < below || key >> METRIC_SHIFT < least) return key < below ? key : NO_KEY;
    const i64 best_key = key;
    i64 found = NO_KEY;
    for (int trace = 0; trace < traces - 1;) {
      const int* of_trace = terms + trace * changes;
      const int chosen = of_trace[change_in(key, trace)], term = term_below(of_trace, chosen);
      const i64 others = key - key_part(chosen, trace);
      const i64 candidate = term == NO_TERM ? NO_KEY : others + key_part(term, trace);
      if (candidate >= below) {
        key = candidate;
        trace = 0;
      } else {
        found = max(found, candidate);
        key = others + key_part(of_trace[change_in(best_key, trace)], trace);
        trace++;
      }
    }
    return found;
  }

  // Each thread searches the successors with one input and one drift change of the last trace.
  INLINE i64 next_key(int depth, u64, i64 below, i64 least, int& branch) const {
    i64 found = NO_KEY;
#pragma unroll 1
    for (int index = lane(); index < changes << inputs; index += WARP) {
      const int value = divided(index, tables.per_change);
      const int* terms = terms_at(depth) + value * traces * changes;
      const int term = traces == 1 && index < WARP ? first_term : terms[(traces - 1 - value) * changes + index];
      if (term == NO_TERM) continue;
      const i64 key = key_part(term, traces - 1) + (i64(255 - value) << INPUT_SHIFT);
      found = max(found, largest_below(terms, key, below, least + fano_bias));
    }
    found = warp_max(found);
    branch = int(found >> METRIC_SHIFT) - fano_bias;
    return found != NO_KEY && branch >= least ? found : NO_KEY;
  }

  INLINE int drift_change(i64 key) const { return lane() < traces ? change_in(key, lane()) - tables.max_del : 0; }

  INLINE u64 enter(int depth, i64 key, u64 state) {
    state = shift_in(state, inputs, int(~key >> INPUT_SHIFT) & 255);
    drift += drift_change(key);
    if (depth + 1 < code.last_depth) list_terms(depth + 1, state);
    return state;
  }

  INLINE void recall(int depth) {
    inputs = code.sections[depth].inputs;
    fano_bias = code.sections[depth].fano_bias;
    first_term = terms_at(depth)[lane()];
  }

  INLINE void leave(int depth, i64 key) {
    drift -= drift_change(key);
    recall(depth);
    if (leaps.row_length && __shfl_sync(ALL_LANES, first_term, 0) == UNLISTED)
      list_terms(depth, hint_state_at(hint_at(leaps, frames, frame.slot), depth));
  }

  INLINE u64 hint_state_at(const Hint& hint, int depth) const { return hint_state(hint, code.sections[depth].bits_before); }

  // Counts how many of the next `most` blocks match. Each lane compares 32 symbols of every trace at a time.
  INLINE int matching_blocks(const Hint& hint, int depth, int most) const {
    const int end = code.sections[depth + most].start;
#pragma unroll 1
    for (int first = code.sections[depth].start; first < end; first += 32 * WARP) {
      const int symbol = min(first + 32 * lane(), end);
      unsigned differences = 0;
      for (int trace = 0; trace < traces; trace++)
        differences |= bits_at(hint.sent, symbol) ^
                       bits_at(frame.traces + trace * trace_words, symbol + __shfl_sync(ALL_LANES, drift, trace));
      const int mismatch = -warp_max(-(differences ? symbol + __ffs(differences) - 1 : end));
      if (mismatch < end) return leaps.blocks_before[mismatch] - depth;
    }
    return most;
  }

  // The lanes push the nodes of the stretch side by side. Their terms are listed only if the search comes back.
  INLINE bool leap(Node* nodes, Node& node, i64& threshold, Progress& at, const Search& rules) {
    const Hint hint = hint_at(leaps, frames, frame.slot);
    if (!leaps.row_length || node.last_key != UNTRIED || node.state != hint_state_at(hint, at.depth)) return false;
    const int here = column + drift, most = rules.max_steps - at.steps;
    const int reach = -warp_max(lane() < traces ? -reach_at(leaps, here, at.depth) : -most);
    const int blocks = matching_blocks(hint, at.depth, reach);
    if (!blocks) return false;
    __syncwarp();
    int gain = 0;
#pragma unroll 1
    for (int first = 0; first < blocks; first += WARP) {
      const int block = min(first + lane(), blocks - 1), depth = at.depth + block;
      const int value = bits_at(hint.message, code.sections[depth].bits_before) & code.sections[depth].inputs;
      i64 key = i64(255 - value) << INPUT_SHIFT;
      int before = -block * UNIT;
      gain = -blocks * UNIT;
      for (int trace = 0; trace < traces; trace++) {
        const int of_trace = __shfl_sync(ALL_LANES, here, trace);
        key += key_part(climb(leaps, of_trace, depth, 1) * (1 << TAG_BITS) + LAST_TAG - tables.max_del, trace);
        before += climb(leaps, of_trace, at.depth, block);
        gain += climb(leaps, of_trace, at.depth, blocks);
      }
      if (first + lane() < blocks) {
        nodes[depth] = {node.metric + before, key, hint_state_at(hint, depth)};
        terms_at(depth)[0] = UNLISTED;
      }
    }
    __syncwarp();
    at.depth += blocks;
    at.steps += blocks;
    threshold = raised(rules, threshold, node.metric, node.metric + gain);  // the metric never falls along a stretch
    node = {node.metric + gain, UNTRIED, hint_state_at(hint, at.depth)};
    if (at.depth < code.last_depth) list_terms(at.depth, node.state);
    return true;
  }

  INLINE void attach(const Frame& given, const Node* nodes, int depth) {
    frame = given;
    column = tables.columns / 2 - (lane() < traces ? frame.lengths[lane()] - code.symbols : 0);
    drift = 0;
    for (int before = 0; before < depth; before++) drift += drift_change(nodes[before].last_key);
    recall(depth);
  }

  INLINE bool begin() {
    const bool fits = abs(column - tables.columns / 2) <= tables.window && tables.tails[column] != IMPOSSIBLE;
    if (__any_sync(ALL_LANES, lane() < traces && !fits)) return false;
    list_terms(0, 0);
    return true;
  }

  INLINE int confidence(const Node*) const { return 0; }
};

extern "C" __global__ void __launch_bounds__(WARP, 1)
    fano(const Frames frames, const Code code, const Queue queue, const Search rules, const FanoTables tables,
         const Leaps leaps) {
  DYNAMIC_SHARED(short, shared_rows);
  for (int cell = lane(); cell < tables.shared_cells; cell += WARP) shared_rows[cell] = max(tables.rows[cell], NO_SHORT);
  __syncwarp();
  FanoTree tree{code, tables, leaps, frames, shared_rows, frames.trace_count, frames.trace_words,
                tables.max_del + tables.max_ins + 1};
  search_frames(tree, frames, code, queue, rules);
}
