// The branch metrics of docs/method.md, "fano", for one trace, up to 4 inputs and up to 8 drift changes.
//
// A successor's key is 32 times its branch metric, plus 31 less its number, which is 8 · input + drift change. So the
// larger key goes first, and ties go to the lower input, then the lower drift. It is the sum of two table entries.
#pragma once
#include "leaps.cuh"

constexpr int CHANGES = 8, KEY_BITS = 5, LAST_NUMBER = 31;
constexpr int LEAST_KEY = IMPOSSIBLE * (1 << KEY_BITS) / 2;  // a key below this has an impossible part

struct OneTraceTables {
  const int* rows;        // [row][drift change]: 32 · (log F + n), plus 7 less the change
  const int* ahead;       // [depth][column][drift change]: 32 · (the tail after the block − the one before it − b)
  const int* root_tails;  // [column]
  int columns;
  int window;
  int max_del;
  int max_ins;
  int widest;        // bits of the longest block
  int successors;    // inputs of the block with the most
  int staged_words;  // of shared memory for each frame of the thread kernel; 0 if a frame is too long for that
  int trace_words;   // of those; a batch may have more, which no search reads
};

using NarrowNode = Node<int>;

INLINE int input_in(int key) { return (~key & LAST_NUMBER) / CHANGES; }
INLINE int drift_change_in(const OneTraceTables& tables, int key) { return (~key & (CHANGES - 1)) - tables.max_del; }

// The tail column of drift 0, or −1 if the trace has a length that the decoder cannot explain.
INLINE int column_of(const OneTraceTables& tables, const Code& code, int length) {
  const int column = tables.columns / 2 - (length - code.symbols);
  return abs(length - code.symbols) <= tables.window && tables.root_tails[column] != IMPOSSIBLE ? column : -1;
}

// The branch table's row for the block that an input sends. `offset` and `received` start at the block.
INLINE unsigned row_of(const OneTraceTables& tables, const Code& code, const Section& section, int depth, u64 state,
                       int value, unsigned offset, unsigned received) {
  const u64 entered = shift_in(state, section.inputs, value);
  const u64* masks = code.masks + unsigned(depth * code.mask_count);
  unsigned block = offset;
  for (int output = 0; output < tables.widest; output++) {  // the masks past a shorter block's end are 0
    const u64 taps = entered & masks[output];
    block ^= (__popc(unsigned(taps) ^ unsigned(taps >> 32)) & 1) << output;
  }
  return section.first_row + ((block & ((1 << section.width) - 1)) |
                              (received & ((1 << (section.width + tables.max_ins)) - 1)) << section.width);
}

INLINE const int* ahead_at(const OneTraceTables& tables, int depth, int column) {
  return tables.ahead + unsigned((depth * tables.columns + column) * CHANGES);
}

INLINE int input_tag(int value) { return LAST_NUMBER - (CHANGES - 1) - CHANGES * value; }

// The node at `depth` in a stretch, as it stands on the stack once the search has gone on along the hint.
INLINE NarrowNode stretch_node(const OneTraceTables& tables, const Leaps& leaps, const Code& code, const Hint& hint,
                               int column, int depth, int metric) {
  const int tags = input_tag(hint_input(code, hint, depth)) + CHANGES - 1 - tables.max_del;
  return {metric, (climb(leaps, column, depth, 1) - UNIT) * (1 << KEY_BITS) + tags, hint_state(code, hint, depth)};
}
