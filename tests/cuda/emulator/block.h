// Plays a CUDA thread block on the host, so that g++ compiles and runs the .cu files unchanged.
// Threads are fibers (block.cpp). Each runs until its next barrier, shuffle or vote.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) alignas(bytes)
#define __shared__ static
#define DYNAMIC_SHARED(type, name) type* name = static_cast<type*>(emulator::dynamic_shared())

using std::abs;
using std::max;
using std::min;

namespace emulator {
enum Operation { SYNC_WARP, SYNC_BLOCK, SHUFFLE, BALLOT, REDUCE_MAX };
// `site` is the same for two threads only at the same call in the source.
uint64_t collective(Operation operation, unsigned mask, uint64_t value, int source, const char* site);
void* dynamic_shared();
long long clock();
unsigned thread_index(), block_index(), block_size();
int atomic_add(int* address, int value);
void atomic_or(unsigned long long* address, unsigned long long value);
int atomic_load(const int* address);
struct Index { unsigned x; };

template <class Value>
Value shuffle(unsigned mask, Value value, int source, const char* site) {
  uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = collective(SHUFFLE, mask, bits, source, site);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}
}  // namespace emulator

#define QUOTED(line) #line
#define SITE_AT(line) __FILE__ ":" QUOTED(line)
#define SITE SITE_AT(__LINE__)

#define threadIdx (emulator::Index{emulator::thread_index()})
#define blockIdx (emulator::Index{emulator::block_index()})
#define blockDim (emulator::Index{emulator::block_size()})
#define __syncwarp() emulator::collective(emulator::SYNC_WARP, ~0u, 0, 0, SITE)
#define __syncthreads() emulator::collective(emulator::SYNC_BLOCK, ~0u, 0, 0, SITE)
#define __syncthreads_or(vote) int(emulator::collective(emulator::SYNC_BLOCK, ~0u, bool(vote), 0, SITE))
#define __shfl_sync(mask, value, source) emulator::shuffle(mask, value, source, SITE)
#define __shfl_xor_sync(mask, value, flip) emulator::shuffle(mask, value, threadIdx.x % 32 ^ (flip), SITE)
#define __ballot_sync(mask, vote) unsigned(emulator::collective(emulator::BALLOT, mask, bool(vote), 0, SITE))
#define __any_sync(mask, vote) (__ballot_sync(mask, vote) != 0)
#define __reduce_max_sync(mask, value) int(emulator::collective(emulator::REDUCE_MAX, mask, int(value), 0, SITE))
#define clock64 emulator::clock
#define atomicAdd emulator::atomic_add
#define __ldcv emulator::atomic_load
#define atomicOr emulator::atomic_or

struct alignas(16) int4 { int x, y, z, w; };

inline int __popc(unsigned value) { return __builtin_popcount(value); }
inline int __popcll(unsigned long long value) { return __builtin_popcountll(value); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __ffs(int value) { return __builtin_ffs(value); }
inline int __ffsll(long long value) { return __builtin_ffsll(value); }
inline int __clz(int value) { return value ? __builtin_clz(value) : 32; }
inline unsigned __umulhi(unsigned left, unsigned right) { return uint64_t(left) * right >> 32; }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return unsigned((uint64_t(high) << 32 | low) >> (shift & 31));
}

// Calls a kernel with its arguments given as the driver takes them: one pointer for each.
template <class... Argument, size_t... index>
void call_with(void (*kernel)(Argument...), void** arguments, std::index_sequence<index...>) {
  kernel(*static_cast<Argument*>(arguments[index])...);
}

template <class... Argument>
void call(void (*kernel)(Argument...), void** arguments) {
  call_with(kernel, arguments, std::index_sequence_for<Argument...>());
}

template <class... Argument>
int sizes_of(void (*)(Argument...), int* sizes) {
  int count = 0;
  ((sizes[count++] = sizeof(Argument)), ...);
  return count;
}

#define EXPORT_KERNEL(name)                                             \
  extern "C" void run_thread(void** arguments) { call(name, arguments); } \
  extern "C" int argument_sizes(int* sizes) { return sizes_of(name, sizes); }
