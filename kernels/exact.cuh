// These logarithms equal those of gpuseq/support/exact.py bit for bit. Kernels are compiled with --fmad=false, so each
// operation rounds on its own, as on the CPU.
#pragma once
#include "warp.cuh"

constexpr int UNIT = 256;
constexpr int IMPOSSIBLE = -(1 << 24);
constexpr double TINY = 1e-290;

INLINE double exact_log2(double value) {
  int exponent;
  double mantissa = frexp(value, &exponent);
  if (mantissa < 0.7071067811865476) {
    mantissa += mantissa;
    exponent -= 1;
  }
  const double z = (mantissa - 1.0) / (mantissa + 1.0), square = z * z;
  double series = square * (1.0 / 13) + 1.0 / 11;
  series = square * series + 1.0 / 9;
  series = square * series + 1.0 / 7;
  series = square * series + 1.0 / 5;
  series = square * series + 1.0 / 3;
  series = square * series + 1.0;
  return z * series * 2.8853900817779268 + exponent;
}

INLINE int metric_of(double probability) {
  return probability < TINY ? IMPOSSIBLE : int(floor(exact_log2(probability) * UNIT + 0.5));
}
