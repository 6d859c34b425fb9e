// Decoding in rounds (docs/concatenated.md): BCJR on the inner code, then belief propagation, whose output is the next
// round's priors. A thread block of one warp takes each frame. It mirrors codes/ldpc/rounds.py.
#include "propagation.cuh"
#include "symbols.cuh"

// This value of an outcome's `finished` leaves the frame to the host, as in gpuseq/model/layout.py.
constexpr int UNDECIDED = 2;

struct Rounds {
  const int* inner_starts;    // [inner symbol + 1]: the first bit of each
  const int* outer_starts;    // [outer symbol + 1]
  const int* message_places;  // [message bit]: its place among the outer codeword's bits
  float* from_channel;        // [block][bit][value]: these two serve where inner and outer symbols differ
  float* from_checks;
  int bits;
  int symbol_bits;
  int same_symbols;
  int rounds;
  int iterations;
};

// The beliefs of one frame about the symbols of the inner or of the outer code.
struct SymbolBeliefs {
  float* beliefs;  // [symbol][values]
  const int* starts;
  int count, values;

  INLINE int size_of(int symbol) const { return starts[symbol + 1] - starts[symbol]; }
  INLINE float* of(int symbol) const { return beliefs + i64(symbol) * values; }

  INLINE void normalise() const {
    for (int symbol = lane(); symbol < count; symbol += WARP) {
      double total = 0.0;
      for (int value = 0; value < 1 << size_of(symbol); value++) total += of(symbol)[value];
      for (int value = 0; value < 1 << size_of(symbol); value++) of(symbol)[value] = float(of(symbol)[value] / total);
    }
    __syncwarp();
  }

  // Works out what the symbols say of each bit, given the priors of their other bits.
  INLINE void sum_over_other_bits(const float* bit_priors, float* bits) const {
    for (int symbol = lane(); symbol < count; symbol += WARP)
      for (int bit = 0; bit < size_of(symbol); bit++) {
        double zero = 0.0, one = 0.0;
        for (int value = 0; value < 1 << size_of(symbol); value++) {
          double weight = of(symbol)[value];
          for (int other = 0; other < size_of(symbol); other++)
            if (other != bit) weight *= bit_priors[2 * (starts[symbol] + other) + (value >> other & 1)];
          if (value >> bit & 1) one += weight;
          else zero += weight;
        }
        bits[2 * (starts[symbol] + bit)] = float(fmax(zero / (zero + one), double(LEAST_BELIEF)));
        bits[2 * (starts[symbol] + bit) + 1] = float(fmax(one / (zero + one), double(LEAST_BELIEF)));
      }
    __syncwarp();
  }

  INLINE void multiply_bits(const float* bits) const {
    for (int symbol = lane(); symbol < count; symbol += WARP)
      for (int value = 0; value < 1 << size_of(symbol); value++) {
        double weight = 1.0;
        for (int bit = 0; bit < size_of(symbol); bit++) weight *= bits[2 * (starts[symbol] + bit) + (value >> bit & 1)];
        of(symbol)[value] = float(fmax(weight, double(LEAST_BELIEF)));
      }
    __syncwarp();
  }
};

INLINE void fill(float* cells, i64 count, float value) {
  for (i64 cell = lane(); cell < count; cell += WARP) cells[cell] = value;
  __syncwarp();
}

// Hands beliefs from one code's symbols to the other's. If those differ, they pass through `bits`, and `bit_priors`
// are what the other code said of the bits before.
INLINE void hand_over(const Rounds& rounds, const SymbolBeliefs& from, const SymbolBeliefs& to, const float* bit_priors, float* bits) {
  if (rounds.same_symbols) {
    for (int cell = lane(); cell < from.count * from.values; cell += WARP) to.beliefs[cell] = from.beliefs[cell];
    __syncwarp();
  } else {
    from.sum_over_other_bits(bit_priors, bits);
    to.multiply_bits(bits);
  }
}

// A word of zeros passes any checks, so the host must say whether the traces speak for it.
INLINE void write_message(const Frames& frames, const Code& code, const Rounds& rounds, const int* decisions, int slot,
                          bool is_heard, bool passes) {
  bool has_ones = false;
  for (int word = lane(); word < frames.message_words; word += WARP) {
    u64 bits = 0;
    for (int bit = 64 * word; is_heard && bit < min(64 * word + 64, code.message_bits); bit++) {
      const int place = rounds.message_places[bit];
      bits |= u64(decisions[place / rounds.symbol_bits] >> place % rounds.symbol_bits & 1) << (bit & 63);
    }
    frame_at(frames, slot).decoded[word] = bits;
    has_ones |= bits != 0;
  }
  const int finished = any_thread<WARP>(has_ones) ? passes : passes * UNDECIDED;
  if (lane() == 0) frames.outcomes[slot] = {is_heard ? code.message_bits : 0, 0, finished, 0};
}

extern "C" __global__ void __launch_bounds__(WARP, 1) concatenated(const Frames frames, const Code code, const Queue queue,
                                                                const SymbolTrellis trellis, const Graph graph, const Rounds rounds) {
  const Propagation propagation{graph};
  const SymbolBeliefs inner{trellis.beliefs + i64(blockIdx.x) * trellis.belief_rows * trellis.values, rounds.inner_starts,
                            trellis.belief_rows, trellis.values};
  const SymbolBeliefs outer{propagation.of_symbol(graph.channel, 0), rounds.outer_starts, graph.symbols, graph.values};
  float* from_channel = rounds.from_channel + 2 * i64(blockIdx.x) * rounds.bits;
  float* from_checks = rounds.from_checks + 2 * i64(blockIdx.x) * rounds.bits;
  work_on_frames<WARP>(frames, queue, false, [&](Progress& at, bool is_fresh, const Pause<WARP>& must_pause) {
    int &is_propagating = at.state, &round = at.drift, &iteration = at.second_drift;
    if (is_fresh) {
      fill(inner.beliefs, i64(inner.count) * inner.values, 1.0f);
      fill(from_checks, 2 * rounds.bits, 0.5f);
      fill(propagation.of_edge(graph.to_symbols, 0), i64(graph.edges) * graph.values, 1.0f);
    }
    if (!is_propagating) {
      const Passes result = SymbolPasses{frames, trellis, frame_at(frames, at.slot), inner.beliefs, {}}.advance(at, must_pause);
      if (result == NO_PATH) write_message(frames, code, rounds, propagation.decisions(), at.slot, round > 0, false);
      if (result != DONE) return result == NO_PATH;
      __syncwarp();  // lane 0 has written the posteriors
      inner.normalise();
      hand_over(rounds, inner, outer, from_checks, from_channel);
      for (int cell = lane(); cell < graph.symbols * graph.values; cell += WARP) outer.beliefs[cell] += LEAST_BELIEF;
      is_propagating = true;
      at.steps = iteration = 0;
      return false;
    }
    propagation.update_symbols();
    const bool passes = propagation.passes();
    if (!passes && iteration++ < rounds.iterations) {
      propagation.update_checks();
      return false;
    }
    if (passes || ++round == rounds.rounds) {
      write_message(frames, code, rounds, propagation.decisions(), at.slot, true, passes);
      return true;
    }
    propagation.multiply_checks();
    hand_over(rounds, outer, inner, from_channel, from_checks);
    is_propagating = false;
    return false;
  });
}
