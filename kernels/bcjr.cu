// This kernel gives a log-likelihood ratio for each message bit. Its sums are in the same order as the CPU's.
#include "trellis.cuh"

constexpr double LARGEST_LLR = 80.0;

// For each input and each drift of the first trace, adds up the weight of all paths through it.
INLINE void sum_columns(const Trellis<float>& trellis, int depth, const float* backward, double* sums) {
  const Section* section = trellis.code.sections + depth;
  const Bounds first = trellis.drift_bounds(depth + 1, 0), second = trellis.drift_bounds(depth + 1, 1);
  const float* forward = trellis.plane_at(depth + 1);
  const int states = 1 << (section[1].state_bits - section->inputs);
  for (int index = threadIdx.x; index < first.count() << section->inputs; index += blockDim.x) {
    const int value = index / first.count(), drift = first.low + index % first.count();
    double weight = 0.0;
    for (int state = value * states; state < (value + 1) * states; state++)
      for (int other = second.low; other <= second.high; other++) {
        const int cell = trellis.cell_at(state, other, drift);
        weight += double(forward[cell]) * double(backward[cell]);
      }
    sums[index] = weight;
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
      double weight = 0.0;
      for (int column = 0; column < columns; column++) weight += sums[value * columns + column];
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
