// The scheduler of block.h. It is compiled without sanitizers; the kernels are compiled with them.
#include "block.h"

#include <ucontext.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include <random>
#include <string>
#include <vector>

#include "watch.h"

extern "C" void run_thread(void** arguments);

namespace emulator {
namespace {
constexpr int WARP = 32, MOST_THREADS = 512, STACK_BYTES = 1 << 17;
enum State { READY, WAITING, ENDED };
enum Order { ASCENDING, DESCENDING, SHUFFLED };

struct Fiber {
  void* resume[5];
  State state;
  Operation operation;
  unsigned mask;
  uint64_t value, result;
  int source;
  const char* site;
};

Fiber fibers[MOST_THREADS];
alignas(64) char stacks[MOST_THREADS][STACK_BYTES];
void* scheduler[5];
unsigned current, block, threads;
void** kernel_arguments;
void* shared_memory;
long long ticks;
std::string failure;

// swapcontext makes a system call, so it only starts a fiber; these switch.
__attribute__((noipa)) void jump(void** target) { __builtin_longjmp(target, 1); }
__attribute__((noipa)) void switch_to(void** own, void** target) {
  if (!__builtin_setjmp(own)) jump(target);
}

void fiber_main() {
  for (;;) {
    fibers[current].state = ENDED;
    switch_to(fibers[current].resume, scheduler);
    run_thread(kernel_arguments);
  }
}

__attribute__((noipa)) void create(unsigned thread) {
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {stacks[thread], 0, STACK_BYTES};
  makecontext(&context, fiber_main, 0);
  current = thread;
  if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

bool agree(unsigned first, unsigned end) {
  for (unsigned thread = first; thread < end; thread++) {
    const Fiber &one = fibers[first], &other = fibers[thread];
    const auto place = [](const Fiber& fiber) { return std::string(fiber.state == ENDED ? "the end" : fiber.site); };
    if (one.state != other.state || (one.state == WAITING && (one.site != other.site || one.operation != other.operation)))
      failure = "threads disagree about a barrier: " + place(one) + " and " + place(other);
    else if (other.state == WAITING && other.mask != ~0u)
      failure = "a mask leaves out lanes that take part, at " + place(other);
    else if (other.state == WAITING && other.operation == SHUFFLE && unsigned(other.source) >= WARP)
      failure = "a shuffle from outside the warp, at " + place(other);
  }
  return failure.empty();
}

// Complete the operation at which the threads from `first` to `end` all wait.
void complete(unsigned first, unsigned end) {
  const Operation operation = fibers[first].operation;
  uint64_t result = operation == REDUCE_MAX ? fibers[first].value : 0;
  for (unsigned thread = first; thread < end; thread++) {
    const uint64_t value = fibers[thread].value;
    if (operation == REDUCE_MAX) result = max(int(result), int(value));
    else result |= operation == BALLOT ? value << thread % WARP : value;
  }
  for (unsigned thread = first; thread < end; thread++) {
    fibers[thread].result = operation == SHUFFLE ? fibers[first + fibers[thread].source].value : result;
    fibers[thread].state = READY;
  }
  watch::collective(operation <= SYNC_BLOCK, operation == SYNC_BLOCK || threads == WARP);
}

void run_block(Order order, std::minstd_rand& random) {
  std::vector<unsigned> lanes(WARP), warps(threads / WARP);
  const auto arrange = [&](std::vector<unsigned>& items) {
    const unsigned count = items.size(), flip = order == ASCENDING ? 0 : order == DESCENDING ? count - 1 : random() % count;
    const unsigned stride = order == SHUFFLED ? random() | 1 : 1;
    for (unsigned index = 0; index < count; index++) items[index] = (index * stride ^ flip) % count;
  };
  for (unsigned thread = 0; thread < threads; thread++) fibers[thread].state = READY;
  for (;;) {
    arrange(warps);
    for (unsigned warp : warps) {  // each warp runs as far as it can alone
      const unsigned first = warp * WARP;
      while (fibers[first].state == READY) {
        arrange(lanes);
        for (unsigned lane : lanes) {
          current = first + lane;
          switch_to(scheduler, fibers[current].resume);
        }
        ticks++;
        if (!agree(first, first + WARP)) return;
        if (fibers[first].state == WAITING && fibers[first].operation != SYNC_BLOCK) complete(first, first + WARP);
      }
    }
    if (!agree(0, threads) || fibers[0].state == ENDED) return;
    complete(0, threads);
  }
}
}  // namespace

uint64_t collective(Operation operation, unsigned mask, uint64_t value, int source, const char* site) {
  Fiber& fiber = fibers[current];
  fiber.state = WAITING, fiber.operation = operation, fiber.mask = mask;
  fiber.value = value, fiber.source = source, fiber.site = site;
  switch_to(fiber.resume, scheduler);
  return fiber.result;
}

void* dynamic_shared() { return shared_memory; }
long long clock() { return ticks + current % 3; }  // lanes read it at slightly different times
unsigned thread_index() { return current; }
unsigned block_index() { return block; }
unsigned block_size() { return threads; }
int atomic_add(int* address, int value) { return watch::atomic(address, 4, true), (*address += value) - value; }
void atomic_or(unsigned long long* address, unsigned long long value) { watch::atomic(address, 8, true), *address |= value; }
int atomic_load(const int* address) { return watch::atomic(address, 4, false), *address; }
bool on_a_stack(const void* address) { return address >= stacks && address < stacks + MOST_THREADS; }
void fail(const std::string& why) { if (failure.empty()) failure = why; }
}  // namespace emulator

// Returns what went wrong, or an empty string.
extern "C" const char* launch(int blocks, int block_threads, int shared_bytes, void** arguments, int order, int seed) {
  using namespace emulator;
  threads = block_threads, kernel_arguments = arguments, failure = "";
  std::minstd_rand random(seed + 1);
  watch::begin_launch();
  static unsigned created = 0;
  while (created < threads) create(created++);
#ifdef __SSE__
  const unsigned control = _mm_getcsr();
  _mm_setcsr(control | 0x8040);  // flush subnormal numbers to zero, as -ftz=true does
#endif
  for (int turn = 0; turn < blocks && failure.empty(); turn++) {
    block = order == ASCENDING ? turn : blocks - 1 - turn;
    shared_memory = std::memset(std::malloc(shared_bytes), 0x55, shared_bytes);
    watch::begin_block(shared_memory, shared_bytes);
    run_block(Order(order), random);
    std::free(shared_memory);
  }
#ifdef __SSE__
  _mm_setcsr(control);
#endif
  if (!failure.empty()) created = 0;  // the fibers are stuck inside the kernel
  return failure.c_str();
}
