// This kernel gives a log-likelihood ratio for each message bit. Its sums are in the same order as the CPU's.
#include "trellis.cuh"

constexpr double LARGEST_LLR = 80.0;

// Adds up `term(0)` to `term(count − 1)` in that order. It fetches several at a time, so that their loads overlap.
template <class Term>
INLINE double sum_in_order(int count, Term term) {
  constexpr int AT_ONCE = 8;
  double sum = 0.0;
  int first = 0;
  for (; first + AT_ONCE <= count; first += AT_ONCE) {
    decltype(term(0)) terms[AT_ONCE];
#pragma unroll
    for (int index = 0; index < AT_ONCE; index++) terms[index] = term(first + index);
#pragma unroll
    for (int index = 0; index < AT_ONCE; index++) sum += double(terms[index]);
  }
  for (; first < count; first++) sum += double(term(first));
  return sum;
}

// The weight of all paths through a cell is the product of its two weights, which is exact as a double.
struct CellWeights {
  float forward, backward;
  INLINE explicit operator double() const { return double(forward) * double(backward); }
};

// For each input and each drift of the first trace, adds up the weight of all paths through it.
INLINE void sum_columns(const Trellis<float>& trellis, int depth, const float* backward, double* sums) {
  const Section* section = trellis.code.sections + depth;
  const Bounds first = trellis.drift_bounds(depth + 1, 0);
  const float* forward = trellis.plane_at(depth + 1);
  const int states = 1 << (section[1].state_bits - section->inputs), row = trellis.shape.row;
  for (int index = threadIdx.x; index < first.count() << section->inputs; index += blockDim.x) {
    const int value = index / first.count(), drift = first.low + index % first.count();
    const int top = trellis.cell_at(value * states, -trellis.shape.window, drift);
    sums[index] = sum_in_order(states * trellis.shape.height, [&](int rows) {
      return CellWeights{forward[top + rows * row], backward[top + rows * row]};
    });
  }
  __syncthreads();
}

// Thread i decides bit i of the section. This returns false if no path is left.
INLINE bool decide(const Trellis<float>& trellis, int depth, const double* sums, int slot) {
  const Section& section = trellis.code.sections[depth];
  const int bit = threadIdx.x, columns = trellis.drift_bounds(depth + 1, 0).count();
  bool lost = false;
  if (bit < section.inputs) {
    double zero = 0.0, one = 0.0;
    for (int value = 0; value < 1 << section.inputs; value++) {
      const double weight = sum_in_order(columns, [&](int column) { return sums[value * columns + column]; });
      if (value >> bit & 1) one += weight;
      else zero += weight;
    }
    lost = zero + one == 0;
    if (one > zero) merge_word(trellis.frame.decoded, section.bits_before + bit, 1);
    const double ratio = one == 0 ? LARGEST_LLR : zero == 0 ? -LARGEST_LLR : exact_log2(zero / one);
    trellis.frames.llr[i64(slot) * trellis.code.message_bits + section.bits_before + bit] =
        float(fmin(fmax(ratio, -LARGEST_LLR), LARGEST_LLR));
  }
  return !__syncthreads_or(lost);
}

INLINE bool backward_stage(const Trellis<float>& trellis, int depth, int slot) {
  const Layout& shape = trellis.shape;
  const int last = trellis.code.last_depth;
  float* planes = trellis.plane_at(last + 1);
  float* here = planes + (~depth & 1) * shape.widest;
  double* sums = shape.sums + i64(blockIdx.x) * shape.sum_count;
  if (depth + 1 == last) trellis.seed(last, here);
  sum_columns(trellis, depth, here, sums);
  return decide(trellis, depth, sums, slot) && trellis.advance(depth, BACKWARD, here, planes + (depth & 1) * shape.widest);
}

extern "C" __global__ void __launch_bounds__(MOST_THREADS, 2)
    bcjr(const Frames frames, const Code code, const Queue queue, const Layout shape) {
  decode_frames<float>(frames, code, queue, shape, [](const Trellis<float>& trellis, int depth, Progress& at) {
    return backward_stage(trellis, depth, at.slot);
  });
}
