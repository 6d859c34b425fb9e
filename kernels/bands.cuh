// The bands of `summed` and `beam`. A band holds the probability of each of 32 drifts of one trace, given the symbols
// sent so far, and lane t owns its cell t. This mirrors gpuseq/bands, operation for operation.
#pragma once
#include "frames.cuh"

enum Event { MATCH, SUBSTITUTION, INSERTION, DELETION, START };
constexpr int UNKNOWN = 4, CENTRE = WARP / 2 - 1;
// These must stay as they are in gpuseq/bands/model.py.
constexpr float SMALLEST = 1e-30f, FIRST_ODDS = 1.0f / (1 << 10), LEAST_ODDS = 1.0f / (1 << 20), MOST_ODDS = 1 << 4;

struct BandModel {
  const float* weights;  // [last event][next event]
  const float* powers;
  const float* tails;  // [plane][symbols sent][column]
  const float* root_tails;
  int plane;  // With bursts, `tails` has three planes of this many cells. Without them, this is 0.
  int columns;
  int scan_steps;
  int letters;
  int window;
  float prune;
};

// The three rows of cells are for a last symbol that was matched, substituted or deleted. One lane writes each scalar
// and all lanes read it, so the callers of `send` and `start` put barriers between.
struct Band {
  float same[WARP], other[WARP], gone[WARP];
  float likelihood[4], odds, left, unused[10];
};

struct Trace {
  const u64* symbols;
  int length, column;
};

struct Cells {
  float same, other, gone;
};

// Products below SMALLEST become 0, so that no result depends on how a processor treats subnormal numbers.
INLINE float product(float left, float right) {
  const float cell = left * right;
  return cell >= SMALLEST ? cell : 0.0f;
}

// Adds the paths with any number of insertions, by a prefix sum along the band.
INLINE float scan(const BandModel& model, float cell) {
  for (int step = 0; step < model.scan_steps; step++) cell += product(shifted(cell, 1 << step), model.powers[step]);
  return cell;
}

INLINE Cells tails_at(const BandModel& model, int sent, int column) {
  const float* tail = model.tails + sent * model.columns + column + lane();
  if (!model.plane) return {tail[0], tail[0], tail[0]};
  return {tail[0], tail[model.plane], tail[2 * model.plane]};
}

INLINE int received_at(const BandModel& model, const Trace& trace, int first) {
  const int index = first + lane(), position = model.letters == 2 ? index : 4 * index;
  if (unsigned(index) >= unsigned(trace.length)) return 0;
  return reinterpret_cast<const unsigned*>(trace.symbols)[position >> 5] >> (position & 31) & (model.letters == 2 ? 1 : 15);
}

INLINE float mix(const float* weights, int event, const Cells& arrived, int first) {
  return product(arrived.same, weights[4 * first + event]) + product(arrived.other, weights[4 * SUBSTITUTION + event]) +
         product(arrived.gone, weights[4 * DELETION + event]);
}

INLINE Cells spread(const BandModel& model, const Cells& arrived, int sent) {
  const float* weights = model.weights;
  if (!model.plane) {
    const float waiting = scan(model, arrived.same + arrived.other + arrived.gone);
    return {product(waiting, weights[MATCH]), product(waiting, weights[SUBSTITUTION]),
            shifted(product(waiting, weights[DELETION]), -1)};
  }
  const int first = sent ? MATCH : START;
  const float inserted = scan(model, shifted(mix(weights, INSERTION, arrived, first), 1));
  const float* after = weights + 4 * INSERTION;
  return {mix(weights, MATCH, arrived, first) + product(inserted, after[MATCH]),
          mix(weights, SUBSTITUTION, arrived, first) + product(inserted, after[SUBSTITUTION]),
          shifted(mix(weights, DELETION, arrived, first) + product(inserted, after[DELETION]), -1)};
}

INLINE Cells arrivals(const Cells& cells, int received, int value) {
  if (received == UNKNOWN) return {product(cells.same, 0.25f), product(cells.other, 0.75f), cells.gone};
  return {received == value ? cells.same : 0.0f, received == value ? 0.0f : cells.other, cells.gone};
}

INLINE Cells products(const Cells& left, const Cells& right) {
  return {product(left.same, right.same), product(left.other, right.other), product(left.gone, right.gone)};
}

INLINE float total(const Cells& cells) { return cells.same + cells.other + cells.gone; }

// Works out how likely each next letter is, and stores that in the band together with its cells.
INLINE void weigh(const BandModel& model, const Trace& trace, int sent, const Cells& cells, int left, float odds, Band* band) {
  const Cells shares = products(cells, tails_at(model, sent + 1, trace.column + left));
  const int received = received_at(model, trace, sent + left);
  band->same[lane()] = cells.same;
  band->other[lane()] = cells.other;
  band->gone[lane()] = cells.gone;
  // Each letter's likelihood is a sum over all cells, and ends up in its own group of lanes.
  const auto share = [&](int value) { return total(arrivals(shares, received, value)); };
  const int group = WARP / model.letters;
  const float folded = model.letters == 2
                           ? fold_pair(share(0), share(1), 16)
                           : fold_pair(fold_pair(share(0), share(2), 16), fold_pair(share(1), share(3), 16), 8);
  const float likelihood = warp_sum(folded, group);
  __syncwarp();  // every lane has read the old scalars, which may lie in this very band
  if (lane() % group == 0) band->likelihood[lane() / group] = likelihood;
  if (lane() == 0) {
    band->odds = odds;
    band->left = left;
  }
}

// Sends one symbol: keeps the paths that agree with it, moves the band after them, and prepares for the next symbol.
INLINE void send(const BandModel& model, const Trace& trace, int sent, int value, const Band* before, Band* after) {
  int left = int(before->left);
  const float likelihood = before->likelihood[value], odds = before->odds;
  const float scale = likelihood >= SMALLEST ? 1.0f / likelihood : 0.0f;
  Cells cells = {before->same[lane()], before->other[lane()], before->gone[lane()]};
  cells = arrivals(cells, received_at(model, trace, sent + left), value);
  const float share = total(products(cells, tails_at(model, sent + 1, trace.column + left)));
  const float kept = share >= fmaxf(likelihood * model.prune, SMALLEST) ? scale : 0.0f;
  cells = products(cells, {kept, kept, kept});

  const unsigned strong = __ballot_sync(ALL_LANES, share >= fmaxf(likelihood * (1.0f / 64), SMALLEST));
  const int off_centre = strong ? (__ffs(strong) - 1 + 31 - __clz(strong)) / 2 - CENTRE : 0;
  if (const int move = off_centre - max(min(off_centre, 1), -1)) {
    cells = {shifted(cells.same, -move), shifted(cells.other, -move), shifted(cells.gone, -move)};
    left += move;
  }
  const float new_odds = odds > 0 ? fminf(fmaxf(odds * scale, LEAST_ODDS), MOST_ODDS) : odds;
  weigh(model, trace, sent + 1, spread(model, cells, sent + 1), left, new_odds, after);
}

INLINE void start(const BandModel& model, const Trace& trace, float odds, Band* band) {
  const Cells root = {lane() == CENTRE ? 1.0f / model.root_tails[trace.column] : 0.0f, 0.0f, 0.0f};
  weigh(model, trace, 0, spread(model, root, 0), -CENTRE, odds, band);
}

// The traces of one frame, whose bands move together. It mirrors cluster_bands.py.
struct ClusterBands {
  const u64* traces;
  int trace_count, trace_words, symbols;
  int length;       // Lane m holds the length of trace m.
  unsigned usable;  // Bit m is set unless trace m is set aside for its length.

  INLINE int column_of(const BandModel& model, int trace_length) const { return model.columns / 2 - (trace_length - symbols); }

  // Calls `visit` with the number of each usable trace. With one trace, the compiler then drops the loop.
  template <class Visit>
  INLINE void for_usable(Visit visit) const {
    if (trace_count == 1) {
      if (usable) visit(0);
      return;
    }
    for (unsigned rest = usable; rest; rest &= rest - 1) visit(__ffs(rest) - 1);
  }

  INLINE Trace trace_at(const BandModel& model, int trace) const {
    const int trace_length = __shfl_sync(ALL_LANES, length, trace);
    return {traces + trace * trace_words, trace_length, column_of(model, trace_length)};
  }

  INLINE void start_all(const BandModel& model, bool allows_strays, Band* bands) const {
    const float odds = allows_strays && __popc(usable) > 1 ? FIRST_ODDS : 0.0f;
    for_usable([&](int trace) { start(model, trace_at(model, trace), odds, bands + trace); });
    __syncwarp();
  }

  INLINE void send_all(const BandModel& model, int sent, int value, const Band* before, Band* after) const {
    for_usable([&](int trace) { send(model, trace_at(model, trace), sent, value, before + trace, after + trace); });
    __syncwarp();
  }
};

// Returns the symbol that a register sends at one place of a block, with the frame's offset added.
INLINE int sent_symbol(const Code& code, const BandModel& model, const Frame& frame, int depth, u64 state, int place) {
  const int bits = model.letters >> 1, sent = code.sections[depth].start + place;
  const u64* masks = code.masks + (depth * code.mask_count + place * bits);
  const int symbol = (__popcll(state & masks[0]) & 1) + (bits == 2 ? 2 * __popcll(state & masks[1]) : 0);
  return (symbol + bits_at(frame.offset, model.letters == 2 ? sent : 4 * sent)) & (model.letters - 1);
}

INLINE ClusterBands cluster_of(const BandModel& model, const Frames& frames, const Frame& frame, int symbols) {
  ClusterBands cluster{frame.traces, frames.trace_count, frames.trace_words, symbols,
                       lane() < frames.trace_count ? frame.lengths[lane()] : -1};
  const bool fits = cluster.length >= 0 && abs(cluster.length - symbols) <= model.window &&
                    model.root_tails[cluster.column_of(model, cluster.length)] > 0;
  cluster.usable = __ballot_sync(ALL_LANES, fits);
  return cluster;
}
