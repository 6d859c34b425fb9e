// The paper's decoder for one to three traces, with one frame for each thread.
//
// In each turn, all 32 searches of a warp find their best untried successor by the same instructions, and then each
// makes its own move. A thread whose search ends takes the next frame at once, so no lane waits for a slow one.
//
// The searches are at different depths, so every access to global memory costs a warp up to 32 transfers. To make few
// of them, the tables lie in shared memory, the words of the frame that a search is reading stay in registers, and the
// stack has only four bytes for each depth.
#include "leaps.cuh"

constexpr int MOST_THREADS = 256;
constexpr int MOST_TRACES = 3, MOST_CHANGES = 8;
// A leap covers at most this many words of 64 symbols in one turn, since the other lanes wait meanwhile.
constexpr int LEAP_WORDS = 4;

// A successor's key holds, from its high bits to its low ones, the branch metric, the input, and each trace's drift
// change, last trace first. Inputs and changes are inverted, so the successor with the larger key is tried first.
// A key is a sum of terms, one for each trace, and a term is the sum of a branch table's entry and a change of tails.
constexpr int CHANGE_BITS = 3, INPUT_BITS = 2, LAST_CHANGE = 7, LAST_INPUT = 3;
// The host checks that every possible key lies between LEAST_KEY and UNTRIED_KEY. So a key with an impossible
// part lies below LEAST_KEY, and three such parts still fit an int.
constexpr int UNTRIED_KEY = 1 << 27, LEAST_KEY = -3 * UNTRIED_KEY, IMPOSSIBLE_PART = -4 * UNTRIED_KEY;
// A change of tails is stored in 16 bits with this added, and as 0 if it is impossible.
constexpr int TAIL_BIAS = 1 << 15;

// A node of the search, with all that is needed to go on from it. Only the current node is kept in this form.
struct Cursor {
  u64 state;
  int metric;
  int last_key;
  int parent;      // This is the stack's entry for the node before this one.
  int known_bits;  // The path to this node has this many message bits.
  int drifts[MOST_TRACES];
};

// gpuseq/decoders/fano/cuda.py builds these.
struct ThreadTables {
  const int4* rows;        // [first or last four drift changes][row]: the branch table, shifted as in a key
  const int4* tail_steps;  // [column][depth]: for each drift change, the tail after the block less the one before it
  const unsigned* blocks;  // [field][depth]: the fields that `block_at` reads
  const int* root_tails;   // [column]
  Cursor* cursors;         // [search]: where each search stood when the last launch ended
  int row_count;
  int shared_rows;    // This many entries of `rows` are copied to shared memory: all or none.
  int shared_blocks;  // This many entries of `blocks` are, likewise.
  int columns;
  int window;
  int max_del;
  int max_ins;
  int widest;         // The longest block has this many bits.
  int successors;     // No block has more input values than this.
  int long_register;  // This is true if any output depends on the older 32 bits of the register.
  int regular;        // This is true if all blocks have the same width, and a bias of `regular_bias`.
  int regular_bias;
};

// Reads a packed string near one place. It loads from memory only when that place moves to another word.
struct Reader {
  int word = -1;
  unsigned low = 0, high = 0;

  INLINE void seek(const u64* string, int position) {
    if (position >> 5 == word) return;
    word = position >> 5;
    low = reinterpret_cast<const unsigned*>(string)[word];
    high = reinterpret_cast<const unsigned*>(string)[word + 1];
  }

  // Returns `count` bits from the position that was last sought.
  INLINE unsigned bits(int position, int count) const { return __funnelshift_r(low, high, position) & ((1 << count) - 1); }
};

struct LongStretch {
  u64 words[LEAP_WORDS];
};

// Returns the bits of a string from `position` on. Those past its last word have no meaning.
INLINE LongStretch stretch_at(const u64* string, int words, int position) {
  u64 loaded[LEAP_WORDS + 1];
  LongStretch stretch;
#pragma unroll
  for (int word = 0; word <= LEAP_WORDS; word++) loaded[word] = string[min((position >> 6) + word, words - 1)];
#pragma unroll
  for (int word = 0; word < LEAP_WORDS; word++)
    stretch.words[word] = loaded[word] >> (position & 63) | loaded[word + 1] << 1 << (63 - (position & 63));
  return stretch;
}

// The block after a node.
struct Block {
  int inputs, width, start, first_row, bias;
  unsigned sent;   // The input 0 sends these bits, before the offset is added.
  unsigned flips;  // Byte v, from 1 on, has the bits that differ for the input v.
};

// The terms of one input's successors, for each trace and drift change, and each trace's largest term.
struct Terms {
  int of[MOST_TRACES][MOST_CHANGES];
  int best[MOST_TRACES];
};

// One thread's search.
//
// The stack holds the key of the successor that the path takes at each depth. That is enough to step back, for the key
// has the branch metric and the drift changes. The input can be read off the register, so in its place the entry keeps
// the two oldest bits of the register, which the step shifted out.
//
// A leap writes one entry, at the last depth of its stretch: LEAST_INT plus the first depth. The true entries are
// worked out one by one, and only if the search comes back to them.
struct ThreadSearch {
  const Frames& frames;
  const Code& code;
  const Search& rules;
  const ThreadTables& tables;
  const Leaps& leaps;
  const int4* rows;
  const unsigned* blocks;
  int* stack;
  Progress at;
  Cursor node;
  int threshold;
  int columns[MOST_TRACES];  // This is each trace's tail column at drift 0.
  Reader offset, received[MOST_TRACES];

  INLINE int changes() const { return tables.max_del + tables.max_ins + 1; }
  INLINE int input_shift() const { return CHANGE_BITS * frames.trace_count; }
  INLINE int metric_shift() const { return input_shift() + INPUT_BITS; }
  INLINE int in_key(int metric) const { return metric * (1 << metric_shift()); }
  INLINE int change_tag(int change, int trace) const { return (LAST_CHANGE - change) << CHANGE_BITS * trace; }
  INLINE int drift_change(int key, int trace) const { return (~key >> CHANGE_BITS * trace & LAST_CHANGE) - tables.max_del; }
  INLINE int input_field(int key) const { return key >> input_shift() & LAST_INPUT; }
  INLINE int with_input_field(int key, int field) const {
    return (key & ~(LAST_INPUT << input_shift())) | (field & LAST_INPUT) << input_shift();
  }

  INLINE Frame frame() const { return frame_at(frames, at.slot); }
  INLINE Hint hint() const { return hint_at(leaps, frames, at.slot); }
  INLINE unsigned* decoded() const { return reinterpret_cast<unsigned*>(frame().decoded); }
  INLINE int start_of(int depth) const { return tables.regular ? depth * tables.widest : code.sections[depth].start; }
  INLINE int inputs_at(int depth) const { return blocks[depth] & 255; }
  INLINE bool ended() const { return has_ended(at.depth, at.steps, threshold, code, rules); }

  // These loops have constant bounds and are unrolled, so that the arrays that they index stay in registers.
  template <class Visit>
  INLINE void for_traces(Visit visit) const {
#pragma unroll
    for (int trace = 0; trace < MOST_TRACES; trace++)
      if (trace < frames.trace_count) visit(trace);
  }

  template <class Visit>
  INLINE void for_changes(Visit visit) const {
#pragma unroll
    for (int change = 0; change < MOST_CHANGES; change++)
      if (change < changes()) visit(change);
  }

  // Takes up the frame in `at.slot`. Returns whether every trace has a length that the decoder can explain.
  INLINE bool attach() {
    bool fits = true;
    offset = {};
    for_traces([&](int trace) {
      const int final_drift = frame().lengths[trace] - code.symbols;
      columns[trace] = tables.columns / 2 - final_drift;
      fits &= abs(final_drift) <= tables.window && tables.root_tails[columns[trace]] != IMPOSSIBLE;
      received[trace] = {};
    });
    return fits;
  }

  // Field 0 of `blocks` has the inputs and the flips. Then come the newer halves of the masks, and then the older ones.
  INLINE Block block_at(int depth) const {
    Block block{inputs_at(depth), tables.widest, start_of(depth), 0, tables.regular_bias, 0, blocks[depth]};
    if (!tables.regular) {
      const Section& section = code.sections[depth];
      block.width = section.width;
      block.first_row = section.first_row;
      block.bias = section.fano_bias;
    }
    const u64 state = node.state >> block.inputs;
#pragma unroll
    for (int output = 0; output < tables.widest; output++) {  // the masks past a shorter block's end are 0
      unsigned taps = unsigned(state >> 32) & blocks[(1 + output) * code.last_depth + depth];
      if (tables.long_register) taps ^= unsigned(state) & blocks[(1 + tables.widest + output) * code.last_depth + depth];
      block.sent |= (__popc(taps) & 1) << output;
    }
    return block;
  }

  // Fills in the part of a trace's terms that is the same for all inputs: the change of tails, and the tag.
  INLINE void list_tail_steps(int trace, const int4& packed, int (&steps)[MOST_CHANGES]) const {
    const int pairs[] = {packed.x, packed.y, packed.z, packed.w}, drift = node.drifts[trace];
    const auto stored = [&](int change) { return int(unsigned(pairs[change / 2]) >> 16 * (change % 2) & 0xffff); };
    int least = TAIL_BIAS;
    for_changes([&](int change) {
      steps[change] = in_key(stored(change)) + (change_tag(change, trace) - in_key(TAIL_BIAS));
      least = min(least, stored(change));
    });
    if (least > 0 && abs(drift) + max(tables.max_del, tables.max_ins) <= tables.window) return;
    for_changes([&](int change) {
      const bool outside = unsigned(drift + change - tables.max_del + tables.window) > unsigned(2 * tables.window);
      if (outside | !stored(change)) steps[change] = IMPOSSIBLE_PART;
    });
  }

  // Returns the largest term under `below`. As unsigned numbers, negative differences are larger than all others.
  INLINE int term_below(const int (&terms)[MOST_CHANGES], int below) const {
    unsigned difference = IMPOSSIBLE_PART - below;
    for_changes([&](int change) { difference = max(difference, unsigned(terms[change] - below)); });
    return below + int(difference);
  }

  // Returns the largest key under `below` that adds one term of each trace up to `trace` to `chosen`.
  //
  // A trace's terms are taken from the best downwards. Once a term gives a key under `below` even with the best terms
  // of the other traces, no later one can do better. So the loop runs only for successors that were tried before.
  template <int trace>
  INLINE int largest_below(const Terms& terms, int chosen, int below) const {
    if constexpr (trace == 0) {
      return chosen + term_below(terms.of[0], below - chosen);
    } else {
      if (trace >= frames.trace_count) return largest_below<trace - 1>(terms, chosen, below);
      const int with_best_others = chosen + terms.best[0] + (trace == 2 ? terms.best[1] : 0);
      int found = LEAST_KEY, term = terms.best[trace];
#pragma unroll 1
      for (; with_best_others + term >= below; term = term_below(terms.of[trace], term))
        found = max(found, largest_below<trace - 1>(terms, chosen + term, below));
      return max(found, with_best_others + term);
    }
  }

  // Returns the key of the best successor that has not been tried, or LEAST_KEY.
  INLINE int next_key(const Block& block) {
    int4 packed_steps[MOST_TRACES] = {};
    offset.seek(frame().offset, block.start);
    for_traces([&](int trace) {
      received[trace].seek(frame().traces + trace * frames.trace_words, block.start + node.drifts[trace]);
      packed_steps[trace] = tables.tail_steps[unsigned((columns[trace] + node.drifts[trace]) * code.last_depth + at.depth)];
    });
    int steps[MOST_TRACES][MOST_CHANGES] = {}, first_rows[MOST_TRACES] = {};
    for_traces([&](int trace) {
      list_tail_steps(trace, packed_steps[trace], steps[trace]);
      const unsigned bits = received[trace].bits(block.start + node.drifts[trace], block.width + tables.max_ins);
      first_rows[trace] = block.first_row + (bits << block.width);
    });
    const unsigned sent_for_zero = block.sent ^ offset.bits(block.start, block.width);
    int found = LEAST_KEY;
#pragma unroll
    for (int value = 0; value <= LAST_INPUT; value++) {
      if (value == tables.successors || value >> block.inputs) break;
      const unsigned sent = sent_for_zero ^ (value ? block.flips >> 8 * value & 255 : 0);
      Terms terms = {};
      for_traces([&](int trace) {
        const int4 low = rows[first_rows[trace] + sent];
        const int4 high = changes() > 4 ? rows[tables.row_count + first_rows[trace] + sent] : low;
        const int row[] = {low.x, low.y, low.z, low.w, high.x, high.y, high.z, high.w};
        for_changes([&](int change) {
          terms.of[trace][change] = row[change] + steps[trace][change];
          terms.best[trace] = max(change ? terms.best[trace] : IMPOSSIBLE_PART, terms.of[trace][change]);
        });
      });
      const int chosen = ((LAST_INPUT - value) << input_shift()) - in_key(block.bias);
      found = max(found, largest_below<MOST_TRACES - 1>(terms, chosen, node.last_key));
    }
    return found;
  }

  // Steps forward. Whenever that completes 32 bits of the message they are written out, so no path is ever read back.
  INLINE void enter(const Block& block, int key, int metric) {
    stack[at.depth++] = node.parent = with_input_field(key, int(node.state));
    at.steps++;
    threshold = raised(rules, threshold, node.metric, metric);
    node.metric = metric;
    node.last_key = UNTRIED_KEY;
    node.state = shift_in(node.state, block.inputs, LAST_INPUT - input_field(key));
    for_traces([&](int trace) { node.drifts[trace] += drift_change(key, trace); });
    const int word = node.known_bits >> 5;
    node.known_bits += block.inputs;
    if (node.known_bits >> 5 != word) decoded()[word] = unsigned(node.state >> (32 - (node.known_bits & 31)));
  }

  // Steps back to the parent.
  INLINE void leave(int parent_metric) {
    const int inputs = inputs_at(--at.depth), value = int(node.state >> 1 >> (63 - inputs));
    node.metric = parent_metric;
    node.last_key = with_input_field(node.parent, LAST_INPUT - value);
    node.state = node.state << inputs | input_field(node.parent);
    node.known_bits -= inputs;
    for_traces([&](int trace) { node.drifts[trace] -= drift_change(node.parent, trace); });
    node.parent = stack[max(at.depth - 1, 0)];
  }

  // Works out the entry of the last block of a stretch, which then ends one block earlier.
  INLINE void shorten_stretch() {
    const int depth = at.depth - 1;
    if (depth > node.parent - LEAST_INT) stack[depth - 1] = node.parent;
    int key = -in_key(UNIT);
    for_traces([&](int trace) {
      key += in_key(climb(leaps, columns[trace] + node.drifts[trace], depth, 1)) + change_tag(tables.max_del, trace);
    });
    stack[depth] = node.parent = with_input_field(key, int(hint_state(hint(), node.known_bits - inputs_at(depth))));
  }

  // Goes forward, goes back, or lowers the threshold, as `search` in search.cuh does.
  INLINE void move() {
    const Block block = block_at(at.depth);
    const int key = next_key(block), metric = node.metric + (key >> metric_shift());
    if (key > LEAST_KEY && metric >= threshold) return enter(block, key, metric);
    if (leaps.row_length && node.parent < LEAST_KEY) shorten_stretch();
    const int parent_metric = node.metric - (node.parent >> metric_shift());
    if (at.depth > 0 && parent_metric >= threshold) return leave(parent_metric);
    threshold -= rules.delta;
    node.last_key = UNTRIED_KEY;
  }

  // Counts the symbols from `start` on that every trace has just as the hint sends them, up to 64 · LEAP_WORDS.
  INLINE int matching_symbols(int start) const {
    const LongStretch sent = stretch_at(hint().sent, frames.strand_words, start);
    LongStretch differences = {};
    for_traces([&](int trace) {
      const u64* symbols = frame().traces + trace * frames.trace_words;
      const LongStretch stretch = stretch_at(symbols, frames.trace_words, start + node.drifts[trace]);
#pragma unroll
      for (int word = 0; word < LEAP_WORDS; word++) differences.words[word] |= stretch.words[word] ^ sent.words[word];
    });
    int count = 64 * LEAP_WORDS;
#pragma unroll
    for (int word = LEAP_WORDS - 1; word >= 0; word--)
      if (differences.words[word]) count = 64 * word + __ffsll(differences.words[word]) - 1;
    return count;
  }

  // Takes the clean stretch ahead, if there is one. The metric never falls along it, so the threshold rises only once.
  INLINE void leap() {
    if (node.last_key != UNTRIED_KEY || node.state != hint_state(hint(), node.known_bits)) return;
    int length = rules.max_steps - at.steps;
    for_traces([&](int trace) { length = min(length, reach_at(leaps, columns[trace] + node.drifts[trace], at.depth)); });
    const int start = start_of(at.depth), end = min(start + matching_symbols(start), code.symbols);
    length = min(length, (tables.regular ? end / tables.widest : leaps.blocks_before[end]) - at.depth);
    if (!length) return;
    const int known_bits = code.sections[at.depth + length].bits_before;
    int metric = node.metric - length * UNIT;
    for_traces([&](int trace) { metric += climb(leaps, columns[trace] + node.drifts[trace], at.depth, length); });
    stack[at.depth + length - 1] = node.parent = LEAST_INT + at.depth;
    at.depth += length;
    at.steps += length;
    threshold = raised(rules, threshold, node.metric, metric);
    node.metric = metric;
    node.state = hint_state(hint(), known_bits);
#pragma unroll 1
    for (int word = node.known_bits >> 5; word < known_bits >> 5; word++)
      decoded()[word] = reinterpret_cast<const unsigned*>(hint().message)[word];
    node.known_bits = known_bits;
  }

  // Writes the frame's outcome and the last bits of its message, and clears what lies beyond them.
  INLINE void finish() {
    int word = node.known_bits >> 5;
    decoded()[word] = unsigned(node.state >> 33) >> (31 - (node.known_bits & 31));
#pragma unroll 1
    while (++word < 2 * frames.message_words) decoded()[word] = 0;
    frames.outcomes[at.slot] = {node.known_bits, at.steps, at.depth == code.last_depth, 0};
    at.busy = false;
  }
};

// All threads of a block call this to copy a table. It returns the copy, or the table itself if `count` is 0.
template <class Entry>
INLINE const Entry* copied(const Entry* table, int count, Entry* copy) {
  for (int index = threadIdx.x; index < count; index += blockDim.x) copy[index] = table[index];
  return count ? copy : table;
}

// The compiler must leave registers for this many blocks on a multiprocessor.
#define RESIDENT_BLOCKS (Frames::trace_count == 1 ? 3 : 2)

extern "C" __global__ void __launch_bounds__(MOST_THREADS, RESIDENT_BLOCKS)
    fano_threads(const Frames frames, const Code code, const Queue queue, const Search rules, const ThreadTables tables,
                 const Leaps leaps) {
  DYNAMIC_SHARED(int4, shared);
  const int4* rows = copied(tables.rows, tables.shared_rows, shared);
  const unsigned* blocks = copied(tables.blocks, tables.shared_blocks, reinterpret_cast<unsigned*>(shared + tables.shared_rows));
  __syncthreads();

  const i64 deadline = clock64() + queue.cycles, thread = i64(blockIdx.x) * blockDim.x + threadIdx.x;
  int* stack = static_cast<int*>(rules.nodes) + thread * code.last_depth;
  ThreadSearch search{frames, code, rules, tables, leaps, rows, blocks, stack, queue.progress[thread]};
  if (search.at.busy) {
    search.attach();
    search.node = tables.cursors[thread];
    search.threshold = int(search.at.threshold);
  }
  // With leaps a frame takes few turns, so idle lanes must be noticed sooner.
  const int turns_per_look = leaps.row_length ? MOVES_PER_LOOK / 4 : MOVES_PER_LOOK;
  int frames_done = 0;
  bool drained = false;
  for (unsigned turn = 1; __any_sync(ALL_LANES, search.at.busy || !drained); turn++) {
    if (turn % turns_per_look == 0 && __any_sync(ALL_LANES, clock64() > deadline || needs_refill(frames, queue))) break;
    bool fits = true;
    if (!search.at.busy && !drained) {
      const int slot = take_slot(frames, queue);
      drained = slot == frames.count;
      search.at = {0, !drained, slot};
      search.node = {0, 0, UNTRIED_KEY};
      search.threshold = 0;
      fits = drained || search.attach();
    }
    if (!search.at.busy) continue;
    if (leaps.row_length && fits) search.leap();
    if (fits && !(leaps.row_length && search.ended())) search.move();
    if (!fits || search.ended()) {
      search.finish();
      frames_done++;
    }
  }
  search.at.threshold = search.threshold;
  queue.progress[thread] = search.at;
  tables.cursors[thread] = search.node;
  if (frames_done) count_done(queue, frames_done);
}
