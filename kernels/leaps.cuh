// The tables and hints of leaps over clean stretches (docs/method.md, "Leaps"), which both kernels of `fano` read.
//
// Unlike the CPU's, these leaps need all matching blocks of one width to have the same metric, as they do at low p.
#pragma once
#include "search.cuh"

struct Leaps {
  const u64* message;        // [slot][word]: the hints
  const u64* sent;           // [slot][word]: what each hint sends, with the frame's offset
  const int* reach;          // [tail column][depth]: how many blocks from here are sure to be taken if they match
  const int* climbs;         // [tail column][depth]: what one trace gains from the root to here, if all blocks match
  const int* blocks_before;  // [symbol]
  int row_length;            // A row of `reach` or `climbs` is this long. It is 0 if the point has no leaps.
};

struct Hint {
  const u64* message;
  const u64* sent;
};

INLINE Hint hint_at(const Leaps& leaps, const Frames& frames, int slot) {
  return {leaps.message + i64(slot) * frames.message_words, leaps.sent + i64(slot) * frames.strand_words};
}

// Returns the encoder's register after so many bits of the hint.
INLINE u64 hint_state(const Hint& hint, int bits) {
  const u64 older = bits < 64 ? 0 : hint.message[(bits >> 6) - 1];
  return older >> (bits & 63) | hint.message[bits >> 6] << 1 << (63 - (bits & 63));
}

INLINE int reach_at(const Leaps& leaps, int column, int depth) { return leaps.reach[column * leaps.row_length + depth]; }

// Returns what one trace adds to the metric along so many matching blocks, before their bias of one bit each.
INLINE int climb(const Leaps& leaps, int column, int depth, int blocks) {
  const int* climbs = leaps.climbs + column * leaps.row_length + depth;
  return climbs[blocks] - climbs[0];
}
