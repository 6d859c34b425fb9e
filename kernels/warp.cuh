// Types and warp-wide operations. No system header is used, so NVRTC needs no toolkit.
#pragma once

typedef long long i64;
typedef unsigned long long u64;

#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(type, name) extern __shared__ __align__(16) type name[]
#endif
#define INLINE __device__ __forceinline__

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr int LEAST_INT = -0x7fffffff - 1;

INLINE int lane() { return threadIdx.x % WARP; }

INLINE int warp_max(int value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_max_sync(ALL_LANES, value);
#else
  for (int distance = WARP / 2; distance; distance /= 2) value = max(value, __shfl_xor_sync(ALL_LANES, value, distance));
  return value;
#endif
}

// The values must not be negative, for only then are floats ordered as their bits are.
INLINE float warp_max(float value) { return __int_as_float(warp_max(__float_as_int(value))); }

// This compares the high halves first, and then the low halves of the lanes that tie.
INLINE i64 warp_max(i64 value) {
  const int high = warp_max(int(value >> 32));
  const int low = warp_max(int(value >> 32) == high ? int(value) ^ LEAST_INT : LEAST_INT);
  return i64(high) * (1LL << 32) + unsigned(low ^ LEAST_INT);
}

// Adds in the order of the CPU's vector sum, which puts the upper half onto the lower half again and again.
// Each group of `lanes` neighbouring lanes gets its own sum.
INLINE float warp_sum(float value, int lanes = WARP) {
  for (int distance = lanes / 2; distance; distance /= 2) value += __shfl_xor_sync(ALL_LANES, value, distance);
  return value;
}

// Takes one step of two such sums with one shuffle. Lanes with the bit `distance` go on with the second sum.
INLINE float fold_pair(float first, float second, int distance) {
  const bool is_upper = lane() & distance;
  return (is_upper ? second : first) + __shfl_xor_sync(ALL_LANES, is_upper ? first : second, distance);
}

// Moves the value of lane i to lane i + count. Zeros come in at the edge.
INLINE float shifted(float value, int count) {
  const int source = lane() - count;
  const float moved = __shfl_sync(ALL_LANES, value, source & (WARP - 1));
  return source >= 0 && source < WARP ? moved : 0.0f;
}
