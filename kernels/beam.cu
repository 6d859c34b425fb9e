// The beam search (docs/method.md, "beam"), one frame for each thread block of one warp. It mirrors beam/cpu.py.
//
// The lanes share the cells of one band while a symbol is sent, and share out the candidates while they are ranked.
// A launch may end after any prefix, for all that the next one needs is in the scratch arrays and in `Progress`.
#include "bands.cuh"
#include "exact.cuh"

constexpr int VALUE_SHIFT = 20, KEY_SHIFT = 44, KEYS_A_BIT = 256, DROPPED = 0;

// These must stay as they are in gpuseq/decoders/beam/cpu.py.
struct Prefix {
  u64 state;
  double weight, merged_rival;
};

struct Beam {
  Band* bands;        // [block][depth mod 2, and one more row of scratch][prefix][trace]
  Prefix* prefixes;   // [block][depth mod 2][prefix]
  Prefix* candidates; // [block][candidate]
  int* keys;          // [block][candidate]
  int* links;         // [block][depth][prefix]
  u64* alternatives;  // [slot][entry][word]
  double* scores;     // [slot][entry]
  int width;
  int most_candidates;
  int margin;
  int merge_bits;
  int list_size;
  int allows_strays;
};

INLINE int warp_count(int count) {
  for (int distance = WARP / 2; distance; distance /= 2) count += __shfl_xor_sync(ALL_LANES, count, distance);
  return count;
}

INLINE int key_of(double weight) {
  i64 bits;
  memcpy(&bits, &weight, sizeof bits);
  return weight < TINY ? DROPPED : int(bits >> KEY_SHIFT);
}

struct BeamSearch {
  const Frames& frames;
  const Code& code;
  const BandModel& model;
  const Beam& beam;
  Frame frame;
  ClusterBands cluster;

  INLINE Band* bands_of(int row, int prefix) const {
    return beam.bands + (i64(blockIdx.x) * (2 * beam.width + 1) + row * beam.width + prefix) * frames.trace_count;
  }
  INLINE Prefix* prefixes_at(int depth) const { return beam.prefixes + (i64(blockIdx.x) * 2 + (depth & 1)) * beam.width; }
  INLINE Prefix* candidates() const { return beam.candidates + i64(blockIdx.x) * beam.most_candidates; }
  INLINE int* keys() const { return beam.keys + i64(blockIdx.x) * beam.most_candidates; }
  INLINE int* links_at(int depth) const { return beam.links + (i64(blockIdx.x) * code.last_depth + depth) * beam.width; }

  INLINE int symbol_of(int depth, u64 state, int place) const { return sent_symbol(code, model, frame, depth, state, place); }

  INLINE double likelihood(const Band* bands, int symbol) const {
    double joint = 1.0, total = 1.0;
    cluster.for_usable([&](int trace) {
      joint *= double(bands[trace].likelihood[symbol] + bands[trace].odds);
      total *= double(1.0f + bands[trace].odds);
    });
    return joint / total;
  }

  // With blocks of one symbol no band is needed, so each lane weighs candidates of its own.
  // This goes on from the candidate `next`, and returns whether it has weighed them all.
  INLINE bool weigh_candidates(int depth, int count, int& next, const Pause<WARP>& must_pause) const {
    const Section section = code.sections[depth];
    const bool by_lanes = section.width == 1;
    const int total = count << section.inputs;
    do {
      const int index = by_lanes ? next + lane() : next;
      next += by_lanes ? WARP : 1;
      if (index >= total) continue;
      Prefix candidate = prefixes_at(depth)[index % count];
      candidate.state = shift_in(candidate.state, section.inputs, index / count);
      const Band* bands = bands_of(depth & 1, index % count);
      for (int place = 0; place < section.width; place++) {
        const int symbol = symbol_of(depth, candidate.state, place);
        candidate.weight *= likelihood(bands, symbol);
        if (place + 1 < section.width) {
          __syncwarp();
          cluster.send_all(model, section.start + place, symbol, bands, bands_of(2, 0));
          bands = bands_of(2, 0);
        }
      }
      if (by_lanes || lane() == 0) candidates()[index] = candidate;
    } while (next < total && !must_pause());
    __syncwarp();
    return next >= total;
  }

  // Gives each candidate a key, dropping those that merge into a likelier one, and returns the largest key.
  INLINE int rank_candidates(int total) const {
    const Prefix* all = candidates();
    int best = DROPPED;
    for (int index = lane(); index < total; index += WARP) {
      int key = key_of(all[index].weight);
      double rival = all[index].merged_rival;
      for (int direction = -1; direction <= 1 && beam.merge_bits; direction += 2)
        for (int other = index + direction; key != DROPPED && other >= 0 && other < total; other += direction) {
          if ((all[other].state ^ all[index].state) >> (64 - beam.merge_bits)) break;
          if (all[other].weight > all[index].weight || (all[other].weight == all[index].weight && other < index)) key = DROPPED;
          else rival = fmax(rival, all[other].weight / all[index].weight);
        }
      candidates()[index].merged_rival = rival;
      keys()[index] = key;
      best = max(best, key);
    }
    return warp_max(best);
  }

  // Counts the keys of at least `least`. Each lane reads only the keys that it wrote itself.
  INLINE int count_from(int total, int least) const {
    int count = 0;
    for (int index = lane(); index < total; index += WARP) count += keys()[index] >= least;
    return warp_count(count);
  }

  // Keeps as many of the best candidates as the beam is wide, in their order, and returns how many it kept.
  INLINE int keep_best(int depth, int count, int best, int exponent) const {
    const int total = count << code.sections[depth].inputs;
    int least = max(best - beam.margin * KEYS_A_BIT, DROPPED + 1), ties = beam.width;
    if (count_from(total, least) > beam.width) {
      for (int above = best + 1; above - least > 1;) {
        const int middle = (least + above) / 2;
        if (count_from(total, middle) > beam.width) least = middle;
        else above = middle;
      }
      ties -= count_from(total, least + 1);
    }
    int kept = 0;
    const unsigned before = (1u << lane()) - 1;
    for (int first = 0; first < total; first += WARP) {
      const int index = first + lane(), key = index < total ? keys()[index] : DROPPED;
      const unsigned tied = __ballot_sync(ALL_LANES, key == least);
      const bool keeps = key > least || (key == least && __popc(tied & before) < ties);
      const unsigned keeping = __ballot_sync(ALL_LANES, keeps);
      if (keeps) {
        const int place = kept + __popc(keeping & before);
        Prefix prefix = candidates()[index];
        prefix.weight = ldexp(prefix.weight, -exponent);
        prefixes_at(depth + 1)[place] = prefix;
        links_at(depth)[place] = index % count | index / count << VALUE_SHIFT;
      }
      kept += __popc(keeping);
      ties -= __popc(tied);
    }
    __syncwarp();
    return kept;
  }

  // This goes on from the prefix `next`, and returns whether all of them have their bands.
  INLINE bool build_bands(int depth, int kept, int& next, const Pause<WARP>& must_pause) const {
    const Section section = code.sections[depth];
    do {
      const int prefix = next++;
      const Band* before = bands_of(depth & 1, links_at(depth)[prefix] & ((1 << VALUE_SHIFT) - 1));
      Band* after = bands_of(~depth & 1, prefix);
      for (int place = 0; place < section.width; place++, before = after)
        cluster.send_all(model, section.start + place, symbol_of(depth, prefixes_at(depth + 1)[prefix].state, place), before, after);
    } while (next < kept && !must_pause());
    return next == kept;
  }

  INLINE void trace_back(int prefix, u64* message) const {
    for (int word = 0; word < frames.message_words; word++) message[word] = 0;
    for (int depth = code.last_depth - 1; depth >= 0; depth--) {
      const int link = links_at(depth)[prefix];
      if (link >> VALUE_SHIFT) merge_word(message, code.sections[depth].bits_before, link >> VALUE_SHIFT);
      prefix = link & ((1 << VALUE_SHIFT) - 1);
    }
  }

  // Writes the best message, its scores and the list. `count` is the number of prefixes, and 0 if the frame is lost.
  INLINE void write_output(const Progress& at, int count) const {
    const Prefix* last = prefixes_at(code.last_depth);
    double* scores = beam.scores + i64(at.slot) * (beam.list_size + 1);
    for (int entry = lane(); entry < beam.list_size; entry += WARP) {
      scores[1 + entry] = entry < count ? exact_log2(fmax(last[entry].weight, TINY)) + at.drift : -1e300;
      if (entry < count) trace_back(entry, beam.alternatives + (i64(at.slot) * beam.list_size + entry) * frames.message_words);
    }
    if (lane() > 0) return;
    if (!count) {
      for (int word = 0; word < frames.message_words; word++) frame.decoded[word] = 0;
      frames.outcomes[at.slot] = {0, at.steps, false, 0};
      scores[0] = -1e300;
      return;
    }
    int best = 0;
    for (int prefix = 1; prefix < count; prefix++) best = last[prefix].weight > last[best].weight ? prefix : best;
    double rivals = last[best].merged_rival;
    for (int prefix = 0; prefix < count; prefix++) rivals += prefix == best ? 0.0 : last[prefix].weight / last[best].weight;
    trace_back(best, frame.decoded);
    frames.outcomes[at.slot] = {code.message_bits, at.steps, true, -metric_of(rivals + ldexp(1.0, -beam.margin))};
    scores[0] = exact_log2(last[best].weight) + at.drift;
  }
};

extern "C" __global__ void __launch_bounds__(WARP, 1)
    beam(const Frames frames, const Code code, const Queue queue, const BandModel model, const Beam beam) {
  work_on_frames<WARP>(frames, queue, false, [&](Progress& at, bool is_fresh, const Pause<WARP>& must_pause) {
    // `drift` is the power of two by which the weights of the prefixes are scaled.
    int &prefixes = at.state, &next = at.second_drift, &lacks_bands = at.leapt_to;
    const Frame frame = frame_at(frames, at.slot);
    const BeamSearch search{frames, code, model, beam, frame, cluster_of(model, frames, frame, code.symbols)};
    if (is_fresh) {
      if (lane() == 0) search.prefixes_at(0)[0] = {0, 1.0, 0.0};
      search.cluster.start_all(model, beam.allows_strays, search.bands_of(0, 0));
      prefixes = search.cluster.usable != 0;
    }
    if (lacks_bands) {
      if (search.build_bands(at.depth - 1, prefixes, next, must_pause)) next = lacks_bands = 0;
      return false;
    }
    if (prefixes) {
      if (!search.weigh_candidates(at.depth, prefixes, next, must_pause)) return false;
      at.steps += prefixes;
      const int best = search.rank_candidates(prefixes << code.sections[at.depth].inputs), exponent = best / KEYS_A_BIT - 1023;
      prefixes = best == DROPPED ? 0 : search.keep_best(at.depth, prefixes, best, exponent);
      at.drift += exponent;
      next = 0;
      lacks_bands = ++at.depth < code.last_depth && prefixes;
    }
    if (!lacks_bands) search.write_output(at, prefixes);
    return !lacks_bands;
  });
}
