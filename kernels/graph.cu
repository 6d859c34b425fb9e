// Joint soft output for any number of traces (docs/method.md, "graph"), with one frame for each block of one warp.
// It mirrors gpuseq/decoders/graph, where each step is explained, and rounds every number as that does.
//
// The lanes share the cells of one band while a word is sent. In all other steps, each lane has arcs or nodes of its own.
// A launch may end after any depth, for all that the next one needs is in the scratch arrays and in `Progress`.
#include "bands.cuh"
#include "exact.cuh"

// These must stay as they are in gpuseq/decoders/graph and in the modules that it imports.
constexpr int NONE = -1, MIDDLE = WARP / 2, PLACE_STEP = 8, CACHED_PLACES = 4, SCALAR_FLOATS = 16, STRAY = 0, LEFT = 1;
constexpr int FINEST_BINS = 128, LIGHT_LEVEL = 14, HARMFUL_LEVEL = 16, COARSEST_LEVEL = 20, KEY_SHIFT = 44;
constexpr float MOST_STRAY = 16.0 / 17, LARGEST_RATIO = 0x1p30f, ROOT_HALF = 0.70710678f, LEAST_PRIOR = 0x1p-50f;
constexpr double LEAST_WEIGHT = 0x1p-200, ARC_SHARE = 0.25, WHOLE = 0x1p32, HEAVY_SHARE = 0x1p-9, RAISED_PRIOR = 0x1p-7;
constexpr double BLENDED_SHARE = 1.0 / 16, MOST_DROPPED = 0x1p-7, LEAST_POSTERIOR = 0x1p-100;
constexpr double FOUND_AGAIN = 1.0 / 256, DOUBT_FADING = 31.0 / 32, MOST_LOSS_ODDS = 0x1p200;
constexpr u64 HASH_FACTOR = 0x9e3779b97f4a7c15;

struct GraphSection {
  int inputs, width, first_symbol, state_bits, belief_row, first_word;
};

struct Node {
  u64 state;
  double weight, promise;
};

struct Arc {
  u64 state;
  double weight, promise;
  unsigned word;
  int child;
};

struct Child {
  u64 hash;
  double weight, promise;
  int heaviest, place;
};

// What one trace says of an arc.
struct __align__(8) Reading {
  float ratio, drift;
};

struct __align__(8) StoredArc {
  int target;
  float share;
};

// `doubt` and `later_misfit` are those with which the backward pass arrives at this depth.
struct Depth {
  double dropped, misfit, lost, doubt, later_misfit;
  int count, first_arc;
};

struct Graph {
  const GraphSection* graph_sections;
  const i64* words;
  float* beliefs;          // [slot][row][value]
  Node* nodes;             // [block][depth mod 2][node]
  float* bands;            // [block][depth mod 2][node][trace][float]
  Arc* arcs;               // [block][arc]
  Reading* readings;       // [block][trace][arc]
  int* live;               // [block][arc]
  Child* children;         // [block][child]
  int* table;              // [block][4 · arc]
  StoredArc* stored_arcs;  // [block][arc of the frame]
  Depth* history;          // [block][depth]
  double* priors;          // [block][2][value]: the priors, and then the sums of the backward pass
  float* cache;            // [block][slot][2][plane][cell]
  i64* tags;               // [block][slot]
  int depths;
  int belief_rows;
  int values;
  int cache_slots;
  int width;
  int most_arcs;
  int all_arcs;
  int margin;
  int finest_level;
  int crowded_level;
  float first_stray;
  float least_stray;
  float correlation;
};

struct Word {
  unsigned symbols;
  int first, width, left;
  Trace trace;
};

struct alignas(16) FourCells {
  float cell[4];
};

struct Kept {
  int count;
  i64 parts, all_parts;
};

INLINE double exact_exp2(double power) {
  power = fmin(fmax(power, -1000.0), 1000.0);
  const double whole = floor(power + 0.5), rest = (power - whole) * 0.6931471805599453;
  double series = 1.0;
#pragma unroll
  for (int order = 13; order > 0; order--) series = rest * (1.0 / order) * series + 1.0;
  return ldexp(series, int(whole));
}

template <class Number>
INLINE Number warp_total(Number value) {
  for (int distance = WARP / 2; distance; distance /= 2) value += __shfl_xor_sync(ALL_LANES, value, distance);
  return value;
}

INLINE i64 bits_of(double value) {
  i64 bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}

// The values must not be negative, for only then are doubles ordered as their bits are.
INLINE double warp_largest(double value) {
  const i64 bits = warp_max(bits_of(value));
  memcpy(&value, &bits, sizeof value);
  return value;
}

INLINE int lanes_before(unsigned voters) { return __popc(voters & ((1u << lane()) - 1)); }

INLINE int plane_floats(const BandModel& model) { return model.plane ? 3 * WARP : WARP; }

INLINE Cells load_planes(const BandModel& model, const float* cells) {
  const float first = cells[lane()];
  return model.plane ? Cells{first, cells[WARP + lane()], cells[2 * WARP + lane()]} : Cells{first, first, first};
}

INLINE void store_planes(const BandModel& model, float* cells, const Cells& planes) {
  cells[lane()] = planes.same;
  if (model.plane) cells[WARP + lane()] = planes.other, cells[2 * WARP + lane()] = planes.gone;
}

// Returns four sums of the products of two sets of planes. Sum i has every cell that is i more than `first` and a
// multiple of `stride`, added in the order of `warp_sum`.
template <int stride>
INLINE FourCells partial_dot(const BandModel& model, const float* left, const float* right, int first) {
  FourCells sums{};
  if constexpr (stride < WARP) {
    sums = partial_dot<2 * stride>(model, left, right, first);
    const FourCells upper = partial_dot<2 * stride>(model, left, right, first + stride);
    for (int i = 0; i < 4; i++) sums.cell[i] += upper.cell[i];
  } else {
    for (int at = first; at < plane_floats(model); at += WARP) {
      const FourCells a = *reinterpret_cast<const FourCells*>(left + at), b = *reinterpret_cast<const FourCells*>(right + at);
      for (int i = 0; i < 4; i++) sums.cell[i] += product(a.cell[i], b.cell[i]);
    }
  }
  return sums;
}

// One lane works this out alone.
INLINE float dot(const BandModel& model, const float* left, const float* right) {
  const FourCells sums = partial_dot<4>(model, left, right, 0);
  return (sums.cell[0] + sums.cell[2]) + (sums.cell[1] + sums.cell[3]);
}

INLINE int symbol_at(const BandModel& model, const Word& word, int place) {
  return word.symbols >> place * (model.letters >> 1) & (model.letters - 1);
}

INLINE int received_for(const BandModel& model, const Word& word, int place) {
  return received_at(model, word.trace, word.first + place + word.left);
}

INLINE float arrival_weight(const BandModel& model, const Word& word, int place) {
  const float match = model.weights[MATCH], mismatch = model.weights[SUBSTITUTION];
  const int received = received_for(model, word, place);
  return received == UNKNOWN ? 0.25f * match + 0.75f * mismatch : received == symbol_at(model, word, place) ? match : mismatch;
}

INLINE float scan_back(const BandModel& model, float cell) {
  for (int step = 0; step < model.scan_steps; step++) cell += product(shifted(cell, -(1 << step)), model.powers[step]);
  return cell;
}

INLINE float weigh_events(const float* weights, int last, const Cells& events) {
  const float* row = weights + 4 * last;
  return total(products(events, {row[MATCH], row[SUBSTITUTION], row[DELETION]}));
}

INLINE Cells send_back(const BandModel& model, const Word& word, int place, const Cells& after) {
  const float* weights = model.weights;
  if (!model.plane) {
    const float arrived = product(after.same, arrival_weight(model, word, place));
    const float cell = scan_back(model, arrived + product(shifted(after.same, 1), weights[DELETION]));
    return {cell, cell, cell};
  }
  const Cells events =
      arrivals({after.same, after.other, shifted(after.gone, 1)}, received_for(model, word, place), symbol_at(model, word, place));
  const float inserted = shifted(scan_back(model, weigh_events(weights, INSERTION, events)), -1);
  const auto before = [&](int last) { return weigh_events(weights, last, events) + product(inserted, weights[4 * last + INSERTION]); };
  return {before(word.first + place ? MATCH : START), before(SUBSTITUTION), before(DELETION)};
}

INLINE void look_ahead(const BandModel& model, const Word& word, float* likelihoods, float* moments) {
  const float number = lane();
  Cells plain = tails_at(model, word.first + word.width, word.trace.column + word.left);
  Cells weighed = products(plain, {number, number, number});
  for (int place = word.width - 1; place >= 0; place--) {
    plain = send_back(model, word, place, plain);
    weighed = send_back(model, word, place, weighed);
  }
  store_planes(model, likelihoods, plain);
  store_planes(model, moments, weighed);
}

INLINE void add_cells(float cell, int slide, float share, float* target) { target[lane()] += product(shifted(cell, -slide), share); }

INLINE void send_into(const BandModel& model, const Word& word, const float* band, int slide, float share, float* target) {
  Cells cells = load_planes(model, band);
  for (int place = 0; place < word.width; place++) {
    if (model.plane) {
      cells = arrivals(spread(model, cells, word.first + place), received_for(model, word, place), symbol_at(model, word, place));
    } else {
      const float waiting = scan(model, cells.same), deleted = shifted(product(waiting, model.weights[DELETION]), -1);
      cells.same = product(waiting, arrival_weight(model, word, place)) + deleted;
    }
  }
  add_cells(cells.same, slide, share, target);
  if (model.plane) add_cells(cells.other, slide, share, target + WARP), add_cells(cells.gone, slide, share, target + 2 * WARP);
}

INLINE float bins_at(int level) {
  const float bins = float(FINEST_BINS) / float(1 << (level >> 1));
  return level & 1 ? bins * ROOT_HALF : bins;
}

INLINE int key_of(double promise) { return int(bits_of(promise) >> KEY_SHIFT); }

INLINE double most_dropped(int level) { return MOST_DROPPED * (1 << max(level - HARMFUL_LEVEL, 0)); }

// The work on one section of one frame.
struct GraphSearch {
  const Frames& frames;
  const Code& code;
  const BandModel& model;
  const Graph& graph;
  Frame frame;
  ClusterBands cluster;
  int depth;
  GraphSection section;

  template <class Item>
  INLINE static Item* own(Item* all, i64 size) { return all + blockIdx.x * size; }
  INLINE Node* nodes_at(int at) const { return own(graph.nodes, 2 * graph.width) + (at & 1) * graph.width; }
  INLINE Arc* arcs() const { return own(graph.arcs, graph.most_arcs); }
  INLINE Reading* readings_of(int trace) const { return graph.readings + (i64(blockIdx.x) * frames.trace_count + trace) * graph.most_arcs; }
  INLINE int* live() const { return own(graph.live, graph.most_arcs); }
  INLINE Child* children() const { return own(graph.children, graph.most_arcs); }
  INLINE Depth* history() const { return own(graph.history, graph.depths + 1) + depth; }
  INLINE StoredArc* stored_arcs() const { return own(graph.stored_arcs, graph.all_arcs) + history()->first_arc; }
  INLINE double* priors() const { return own(graph.priors, 2 * graph.values); }
  INLINE float* beliefs() const { return graph.beliefs + (i64(frame.slot) * graph.belief_rows + section.belief_row) * graph.values; }
  INLINE float* cached(int slot) const { return graph.cache + (i64(blockIdx.x) * graph.cache_slots + slot) * 2 * plane_floats(model); }
  INLINE int values() const { return 1 << section.inputs; }
  INLINE double least_share() const { return ldexp(1.0, -graph.margin); }

  INLINE float* band_of(int at, int node, int trace) const {
    const i64 number = ((i64(blockIdx.x) * 2 + (at & 1)) * graph.width + node) * frames.trace_count + trace;
    return graph.bands + number * (plane_floats(model) + SCALAR_FLOATS);
  }

  // Lane 0 alone writes the scalars of a band.
  INLINE float* scalars_of(float* band) const { return band + plane_floats(model); }

  INLINE Word word_of(unsigned symbols, const Trace& trace, int left) const { return {symbols, section.first_symbol, section.width, left, trace}; }

  INLINE void clear_band(float* band, int left) const {
    store_planes(model, band, {});
    if (lane() == 0) scalars_of(band)[STRAY] = 0, scalars_of(band)[LEFT] = left;
  }

  INLINE void start() const {
    if (lane() == 0) nodes_at(0)[0] = {0, 1.0, 1.0}, *history() = {0, 0, 0, 0, 0, 1, 0};
    cluster.for_usable([&](int trace) {
      float* band = band_of(0, 0, trace);
      const int column = cluster.trace_at(model, trace).column;
      clear_band(band, -MIDDLE);
      if (lane() == MIDDLE) band[MIDDLE] = (1.0f - graph.first_stray) / model.root_tails[column];
      if (lane() == 0) scalars_of(band)[STRAY] = graph.first_stray;
    });
    __syncwarp();
  }

  INLINE void load_priors() const {
    const auto given = [&](int value) { return section.inputs ? fmaxf(beliefs()[value], LEAST_PRIOR) : 1.0f; };
    float largest = 0;
    for (int value = lane(); value < values(); value += WARP) largest = fmaxf(largest, given(value));
    largest = warp_max(largest);
    for (int value = lane(); value < values(); value += WARP) priors()[value] = double(given(value)) / double(largest);
    __syncwarp();
  }

  INLINE void extend(int total) const {
    const int bits = model.letters >> 1, sent = section.first_symbol + lane();
    const unsigned symbol = lane() < section.width ? bits_at(frame.offset, bits == 1 ? sent : 4 * sent) & (model.letters - 1) : 0;
    const unsigned offset = warp_total(symbol << (lane() * bits & 31)), carrying = bits == 2 ? 0x55555555 : 0;
    const u64 in_use = section.state_bits ? ~0ull << (64 - section.state_bits) : 0;
    for (int arc = lane(); arc < total; arc += WARP) {
      const int value = arc & (values() - 1);
      const u64 state = shift_in(nodes_at(depth)[arc >> section.inputs].state, section.inputs, value);
      const unsigned word =
          section.first_word == NONE ? block_bits(code, depth, section.width * bits, state) : graph.words[section.first_word + value];
      arcs()[arc] = {state & in_use, 1.0, 0.0, word ^ offset ^ (word & offset & carrying) << 1, NONE};
    }
  }

  // The warp fills the cache for 32 arcs, and each lane then weighs its own. Arcs that need one slot take turns.
  INLINE void weigh_trace(int total, int number_of_trace) const {
    const Trace trace = cluster.trace_at(model, number_of_trace);
    i64* tags = own(graph.tags, graph.cache_slots);
    for (int slot = lane(); slot < graph.cache_slots; slot += WARP) tags[slot] = NONE;
    __syncwarp();
    for (int first = 0; first < total; first += WARP) {
      const int arc = min(first + lane(), total - 1);
      bool waits = first + lane() < total;
      float* band = band_of(depth, arc >> section.inputs, number_of_trace);
      const float stray = scalars_of(band)[STRAY], first_drift = scalars_of(band)[LEFT];
      const unsigned word = waits ? arcs()[arc].word : 0, number = section.first_word == NONE ? word : arc & (values() - 1);
      const int left = int(first_drift), slot = (number * CACHED_PLACES + (left / PLACE_STEP & (CACHED_PLACES - 1))) & (graph.cache_slots - 1);
      const i64 tag = left * (1LL << 32) + number;
      do {
        i64 held = tags[slot];
        unsigned missing = __ballot_sync(ALL_LANES, waits && held != tag);
        __syncwarp();
        while (missing) {
          const int asking = __ffs(missing) - 1, filled = __shfl_sync(ALL_LANES, slot, asking);
          const Word asked = word_of(__shfl_sync(ALL_LANES, word, asking), trace, __shfl_sync(ALL_LANES, left, asking));
          const i64 asked_tag = __shfl_sync(ALL_LANES, tag, asking);
          look_ahead(model, asked, cached(filled), cached(filled) + plane_floats(model));
          if (lane() == asking) tags[slot] = tag;
          if (slot == filled) held = asked_tag;
          missing &= ~__ballot_sync(ALL_LANES, slot == filled);
        }
        __syncwarp();
        if (waits && held == tag) {
          float ratio = 0, moment = 0;
#pragma unroll 1  // Both sums at once would take too many registers.
          for (int sum = 0; sum < 2; sum++) ratio = moment, moment = dot(model, band, cached(slot) + sum * plane_floats(model));
          const Reading reading{fminf(ratio, LARGEST_RATIO) + stray, first_drift + (ratio > stray ? moment / ratio : float(MIDDLE))};
          readings_of(number_of_trace)[arc] = reading;
          arcs()[arc].weight *= double(reading.ratio);
          waits = false;
        }
      } while (__any_sync(ALL_LANES, waits));
    }
    __syncwarp();
  }

  INLINE int weigh_arcs(int total, double& best_promise) const {
    cluster.for_usable([&](int trace) { weigh_trace(total, trace); });
    const double power = 1 / (1 + double(graph.correlation) * (__popc(cluster.usable) - 1));
    double most = 0;
    int best = 0;
    for (int arc = lane(); arc < total; arc += WARP) {
      const Node& parent = nodes_at(depth)[arc >> section.inputs];
      const double prior = priors()[arc & (values() - 1)];
      double ratio = arcs()[arc].weight;
      if (power < 1) ratio = exact_exp2(exact_log2(fmax(ratio, TINY)) * power);
      const double promise = fmax(parent.promise * fmax(prior, RAISED_PRIOR) * ratio, TINY);
      arcs()[arc].weight = fmax(parent.weight * prior * ratio, TINY);
      arcs()[arc].promise = promise;
      if (promise > most) best = arc, most = promise;
    }
    best_promise = warp_largest(most);
    return -warp_max(most == best_promise ? -best : LEAST_INT);
  }

  INLINE int list_live_arcs(int total, double best_promise) const {
    const double scale = 1 / best_promise, least = least_share() * ARC_SHARE;
    int count = 0;
    for (int first = 0; first < total; first += WARP) {
      const int arc = first + lane();
      const bool is_live = arc < total && (arcs()[arc].promise *= scale) >= least;
      const unsigned voters = __ballot_sync(ALL_LANES, is_live);
      if (is_live) live()[count + lanes_before(voters)] = arc;
      count += __popc(voters);
    }
    __syncwarp();
    return count;
  }

  INLINE u64 hash_arc(int arc, int best, int level) const {
    const bool is_light = level < LIGHT_LEVEL && arcs()[arc].promise < HEAVY_SHARE;
    const float bins = bins_at(is_light ? LIGHT_LEVEL : level);
    const u64 state = arcs()[arc].state;
    u64 hash = ((state ^ state >> 32) * HASH_FACTOR + is_light) * HASH_FACTOR;
    cluster.for_usable([&](int trace) {
      const float origin = floorf(readings_of(trace)[best].drift + 0.5f);
      hash = (hash + i64(int(floorf((readings_of(trace)[arc].drift - origin) * bins + 0.5f)))) * HASH_FACTOR;
    });
    return hash;
  }

  // It takes 32 live arcs at a time. Of those that have one hash, the first leads: it finds or makes their child, and
  // adds them up in their order. The table is written by one lane at a time.
  INLINE int merge(int live_count, int best, int level) const {
    int* table = own(graph.table, 4 * i64(graph.most_arcs));
    const int table_bits = 32 - __clz(2 * live_count - 1), last_slot = (1 << table_bits) - 1;
    for (int slot = lane(); slot <= last_slot; slot += WARP) table[slot] = NONE;
    __syncwarp();
    int count = 0;
    for (int first = 0; first < live_count; first += WARP) {
      const int present = min(live_count - first, WARP), arc = live()[first + min(lane(), present - 1)];
      const u64 hash = hash_arc(arc, best, level);
      const double weight = arcs()[arc].weight, promise = arcs()[arc].promise;
      int leader = lane(), slot = int(hash >> (64 - table_bits));
      for (int other = present - 1; other >= 0; other--) leader = __shfl_sync(ALL_LANES, hash, other) == hash ? other : leader;
      const bool leads = leader == lane();
      while (table[slot] != NONE && children()[table[slot]].hash != hash) slot = (slot + 1) & last_slot;
      const bool is_new = leads && table[slot] == NONE;
      const unsigned founders = __ballot_sync(ALL_LANES, is_new);
      const int number = is_new ? count + lanes_before(founders) : table[slot];
      Child child = leads && !is_new ? children()[number] : Child{hash, 0.0, 0.0, arc, NONE};
      double heaviest = arcs()[child.heaviest].weight;
      for (int other = 0; other < present; other++) {
        const double its_weight = __shfl_sync(ALL_LANES, weight, other), its_promise = __shfl_sync(ALL_LANES, promise, other);
        const int its_arc = __shfl_sync(ALL_LANES, arc, other);
        if (__shfl_sync(ALL_LANES, leader, other) != lane()) continue;
        child.weight += its_weight;
        child.promise += its_promise;
        if (its_weight > heaviest) child.heaviest = its_arc, heaviest = its_weight;
      }
      const int joined = __shfl_sync(ALL_LANES, number, leader);
      __syncwarp();  // every lane has looked its hash up
      if (leads) children()[number] = child;
      if (lane() < present) arcs()[arc].child = joined;
      for (unsigned rest = founders; rest; rest &= rest - 1) {
        if (lane() == __ffs(rest) - 1) {
          while (table[slot] != NONE) slot = (slot + 1) & last_slot;
          table[slot] = number;
        }
        __syncwarp();
      }
      count += __popc(founders);
      __syncwarp();
    }
    return count;
  }

  INLINE int count_from(int count, int least) const {
    int found = 0;
    for (int child = lane(); child < count; child += WARP) found += key_of(children()[child].promise) >= least;
    return warp_total(found);
  }

  INLINE Kept keep_best(int count) const {
    double most = 0;
    for (int child = lane(); child < count; child += WARP) most = fmax(most, children()[child].promise);
    most = warp_largest(most);
    int least = key_of(most * least_share()), ties = graph.width;
    if (count > graph.width && count_from(count, least) > graph.width) {
      for (int above = key_of(most) + 1; above - least > 1;) {
        const int middle = (least + above) / 2;
        if (count_from(count, middle) > graph.width) least = middle;
        else above = middle;
      }
      ties -= count_from(count, least + 1);
    }
    Kept kept{};
    for (int first = 0; first < count; first += WARP) {
      const int child = first + lane();
      const double promise = child < count ? children()[child].promise : 0.0;
      const unsigned tied = __ballot_sync(ALL_LANES, key_of(promise) == least);
      const bool is_kept = key_of(promise) > least || (key_of(promise) == least && lanes_before(tied) < ties);
      const unsigned keeping = __ballot_sync(ALL_LANES, is_kept);
      if (child < count) children()[child].place = is_kept ? kept.count + lanes_before(keeping) : NONE;
      kept = {kept.count + __popc(keeping), kept.parts + is_kept * i64(promise * WHOLE), kept.all_parts + i64(promise * WHOLE)};
      ties -= __popc(tied);
    }
    __syncwarp();
    return {kept.count, warp_total(kept.parts), warp_total(kept.all_parts)};
  }

  INLINE void make_nodes(int count, double kept_promise) const {
    double most = 0;
    for (int child = lane(); child < count; child += WARP) most = fmax(most, children()[child].place != NONE ? children()[child].weight : 0.0);
    most = warp_largest(most);
    for (int number = lane(); number < count; number += WARP) {
      const Child child = children()[number];
      if (child.place == NONE) continue;
      nodes_at(depth + 1)[child.place] = {arcs()[child.heaviest].state, fmax(child.weight / most, LEAST_WEIGHT), child.promise / kept_promise};
      cluster.for_usable([&](int trace) {
        const int drift = min(max(int(floorf(readings_of(trace)[child.heaviest].drift)), -model.window), model.window);
        float* band = band_of(depth + 1, child.place, trace);
        for (int at = 0; at < plane_floats(model); at += 4) *reinterpret_cast<FourCells*>(band + at) = {};
        scalars_of(band)[STRAY] = 0;
        scalars_of(band)[LEFT] = ((drift + PLACE_STEP / 2) & -PLACE_STEP) - MIDDLE;
      });
    }
    __syncwarp();
  }

  INLINE void follow_arcs(int total) const {
    StoredArc* stored = stored_arcs();
    for (int first = 0; first < total; first += WARP) {
      const int own_arc = first + lane();
      int own_node = NONE;
      float own_share = 0;
      bool blends = false;
      if (own_arc < total && arcs()[own_arc].child != NONE) {
        const Child& child = children()[arcs()[own_arc].child];
        const double weight = arcs()[own_arc].weight, share = weight / child.weight;
        own_node = child.place, own_share = float(share);
        stored[own_arc].share = float(fmax(share / priors()[own_arc & (values() - 1)], double(SMALLEST)));
        blends = own_node != NONE && weight >= arcs()[child.heaviest].weight * BLENDED_SHARE;
      }
      if (own_arc < total) stored[own_arc].target = own_node;
      for (unsigned rest = __ballot_sync(ALL_LANES, blends); rest; rest &= rest - 1) {
        const int owner = __ffs(rest) - 1, arc = first + owner, node = __shfl_sync(ALL_LANES, own_node, owner);
        const float share = __shfl_sync(ALL_LANES, own_share, owner);
        cluster.for_usable([&](int trace) {
          float *before = band_of(depth, arc >> section.inputs, trace), *after = band_of(depth + 1, node, trace);
          const float scale = share / readings_of(trace)[arc].ratio;
          const int left = int(scalars_of(before)[LEFT]);
          const Word word = word_of(arcs()[arc].word, cluster.trace_at(model, trace), left);
          send_into(model, word, before, int(scalars_of(after)[LEFT]) - left, scale, after);
          if (lane() == 0) scalars_of(after)[STRAY] += scale * scalars_of(before)[STRAY];
        });
      }
    }
  }

  INLINE void normalise_bands(int count) const {
    cluster.for_usable([&](int trace) {
      const int column = cluster.trace_at(model, trace).column;
      for (int node = 0; node < count; node++) {
        float *band = band_of(depth + 1, node, trace), *scalars = scalars_of(band);
        const Cells cells = load_planes(model, band);
        const Cells shares = products(cells, tails_at(model, section.first_symbol + section.width, column + int(scalars[LEFT])));
        const float mass = fmaxf(warp_sum(model.plane ? total(shares) : shares.same), SMALLEST);
        const float sum = __shfl_sync(ALL_LANES, lane() == 0 ? scalars[STRAY] : 0.0f, 0);
        const float stray = fminf(fmaxf(sum / (sum + mass), graph.least_stray), MOST_STRAY), scale = (1.0f - stray) / mass;
        store_planes(model, band, products(cells, {scale, scale, scale}));
        if (lane() == 0) scalars[STRAY] = stray;
      }
    });
  }

  // Lane 0 alone calls this. It also opens the next depth's entry.
  INLINE void track_loss(bool is_crowded, double growth, double dropped, int kept) const {
    double all_priors = 0;
    for (int value = 0; value < values(); value++) all_priors += fmax(priors()[value], RAISED_PRIOR);
    Depth* here = history();
    const double ratio = fmin(fmax(all_priors / growth, TINY), MOST_LOSS_ODDS);
    const int traces = __popc(cluster.usable), root = 2 * traces * (ratio < 1 && is_crowded ? traces * traces : 1);
    const double misfit = exact_exp2(exact_log2(ratio) / root), odds = here->lost * misfit;
    const double lost = (odds * (1 - FOUND_AGAIN) + dropped) / (odds * FOUND_AGAIN + (1 - dropped));
    here->dropped = dropped, here->misfit = misfit;
    here[1] = {0, 0, lost, 0, 1, kept, here->first_arc + (here->count << section.inputs)};
  }

  INLINE int go_forward(int level, bool is_crowded) const {
    const int total = history()->count << section.inputs;
    double best_promise, dropped;
    load_priors();
    extend(total);
    const int best = weigh_arcs(total, best_promise), live_count = list_live_arcs(total, best_promise);
    int child_count;
    Kept kept;
    for (;; level++) {
      child_count = merge(live_count, best, level);
      kept = keep_best(child_count);
      dropped = double(kept.all_parts - kept.parts) / double(kept.all_parts);
      if (kept.count < graph.width || dropped <= most_dropped(level) || level == COARSEST_LEVEL) break;
    }
    if (lane() == 0) track_loss(is_crowded, best_promise * (kept.all_parts / WHOLE), dropped, kept.count);
    make_nodes(child_count, kept.parts / WHOLE);
    follow_arcs(total);
    normalise_bands(kept.count);
    __syncwarp();
    return max(level - (kept.count < graph.width || dropped <= most_dropped(level) / 4), graph.finest_level);
  }

  INLINE void go_back() const {
    Depth* here = history();
    const double later_misfit = here[1].later_misfit, odds = here[1].lost * later_misfit;
    const double doubt = fmax(odds / (1 + odds), here[1].doubt * DOUBT_FADING);
    const StoredArc* stored = stored_arcs();
    const auto extrinsic = [&](int parent, int value) {
      const StoredArc arc = stored[parent * values() + value];
      return arc.target != NONE ? nodes_at(depth + 1)[arc.target].weight * double(arc.share) : 0.0;
    };
    double *sums = priors() + graph.values, everything = 0;
    load_priors();
    for (int parent = lane(); parent < here->count; parent += WARP) {
      double chance = 0;
      for (int value = 0; value < values(); value++) chance += extrinsic(parent, value) * priors()[value];
      nodes_at(depth)[parent].weight = chance;
    }
    for (int value = lane(); value < values(); value += WARP) {
      double sum = 0;
      for (int parent = 0; parent < here->count; parent++) sum += extrinsic(parent, value);
      sums[value] = sum;
    }
    __syncwarp();
    for (int value = 0; value < values(); value++) everything += sums[value];
    const double floor = doubt / values() + fmax(least_share(), LEAST_POSTERIOR);
    for (int value = lane(); value < values() && section.inputs; value += WARP) beliefs()[value] = float(sums[value] / everything * (1 - doubt) + floor);
    if (lane() == 0) {
      const double if_lost = (later_misfit * (1 - FOUND_AGAIN) + FOUND_AGAIN) * here->misfit;
      here->later_misfit = fmin(if_lost / (later_misfit * here->dropped + (1 - here->dropped)), MOST_LOSS_ODDS);
      here->doubt = doubt;
    }
    __syncwarp();
  }
};

// The kernel mostly waits for memory, so it asks for as many resident blocks as it can have without spilling registers.
#if __CUDA_ARCH__ >= 1200
constexpr int RESIDENT_BLOCKS = 8;
#else
constexpr int RESIDENT_BLOCKS = 16;
#endif

extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS)
    graph(const Frames frames, const Code code, const Queue queue, const BandModel model, const Graph graph) {
  work_on_frames<WARP>(frames, queue, false, [&](Progress& at, bool is_fresh, const Pause<WARP>&) {
    // `at.depth` counts the sections that are done: first all of them forwards, and then all of them backwards.
    int &level = at.state, &is_crowded = at.drift;
    const bool is_forward = at.depth < graph.depths;
    const int depth = is_forward ? at.depth : 2 * graph.depths - 1 - at.depth;
    const Frame frame = frame_at(frames, at.slot);
    const ClusterBands cluster = cluster_of(model, frames, frame, code.symbols);
    const GraphSearch search{frames, code, model, graph, frame, cluster, depth, graph.graph_sections[depth]};
    const bool has_traces = cluster.usable;
    if (has_traces) {
      if (is_fresh) search.start(), level = graph.finest_level;
      if (is_forward) {
        at.steps += search.history()->count;
        is_crowded |= level >= graph.crowded_level;
        level = search.go_forward(level, is_crowded);
      } else {
        search.go_back();
      }
      if (++at.depth < 2 * graph.depths) return false;
    }
    clear_decoded(frames, frame);
    if (lane() == 0) frames.outcomes[at.slot] = {has_traces ? code.message_bits : 0, at.steps, has_traces, 0};
    return true;
  });
}
