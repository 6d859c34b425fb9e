// Leaps over clean stretches (docs/method.md, "Leaps"). leap_tables.py builds the tables.
//
// Unlike the CPU's, these leaps need all matching blocks of one width to have the same metric, as they do at low p.
#pragma once
#include "search.cuh"

struct Leaps {
  const u64* messages;       // [slot][word]: the hints
  const u64* sent;           // [slot][word]: what each hint sends, with the frame's offset
  const int* reach;          // [tail column][depth]: blocks from here that are sure to be taken if they match
  const int* climbs;         // [tail column][depth]: what one trace gains from the root to here, if all blocks match
  const int* blocks_before;  // [symbol]
  int row_length;            // of `reach` and `climbs`; 0 if the point has no leaps
};

struct Hint {
  const u64* message;
  const u64* sent;
};

INLINE Hint hint_at(const Leaps& leaps, const Frames& frames, int slot) {
  return {leaps.messages + i64(slot) * frames.message_words, leaps.sent + i64(slot) * frames.strand_words};
}

// The hint's register at a depth.
INLINE u64 hint_state(const Code& code, const Hint& hint, int depth) {
  const int bits = code.sections[depth].bits_before;
  if (bits < 64) return hint.message[0] << 1 << (63 - bits);
  const u64* words = hint.message + (bits >> 6) - 1;
  return words[0] >> (bits & 63) | words[1] << 1 << (63 - (bits & 63));
}

template <class Number>
INLINE bool may_leap(const Leaps& leaps, const Code& code, const Hint& hint, const Node<Number>& node, int depth) {
  return leaps.row_length && node.last_key == untried<Number>() && node.state == hint_state(code, hint, depth);
}

INLINE int reach_at(const Leaps& leaps, int column, int depth) { return leaps.reach[column * leaps.row_length + depth]; }

// What one trace adds to the metric along so many matching blocks, before their bias of one bit each.
INLINE int climb(const Leaps& leaps, int column, int depth, int blocks) {
  const int* climbs = leaps.climbs + column * leaps.row_length + depth;
  return climbs[blocks] - climbs[0];
}

// By a whole warp: how many of the next `most` blocks match. Lane m gives the drift of trace m.
INLINE int matching_blocks(const Leaps& leaps, const Code& code, const Hint& hint, const Frame& frame, int traces,
                           int trace_words, int drift, int depth, int most) {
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

// The hint's input in the block after `depth`.
INLINE int hint_input(const Code& code, const Hint& hint, int depth) {
  const Section section = code.sections[depth];
  return bits_at(hint.message, section.bits_before) & section.inputs;
}

// Move a search to the end of a stretch. The metric never falls along it, so the threshold need only rise once.
template <class Number>
INLINE void land(const Code& code, const Search& rules, const Hint& hint, int blocks, int gain, Node<Number>& node,
                 Number& threshold, Progress& at) {
  at.depth += blocks;
  at.steps += blocks;
  threshold = raised(rules, threshold, node.metric, node.metric + gain);
  node = {node.metric + gain, untried<Number>(), hint_state(code, hint, at.depth)};
}
