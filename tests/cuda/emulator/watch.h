// Watches a kernel's memory accesses for races. g++ -fsanitize=thread reports each access to the
// functions at the end, which stand in for that sanitizer's own library. Included by block.cpp alone.
#pragma once
#include <dlfcn.h>

#include <string>
#include <unordered_map>

namespace emulator {
bool on_a_stack(const void* address);
void fail(const std::string& why);
}  // namespace emulator

namespace watch {
// Who has used an address in each way: a thread or a block, NOBODY, or SEVERAL. Atomics do not race with each other.
constexpr int NOBODY = -1, SEVERAL = -2;
enum Way { READ, WRITE, ATOMIC_READ, ATOMIC_WRITE, WAYS };
constexpr bool CLASHES[WAYS][WAYS] = {{0, 1, 0, 1}, {1, 1, 1, 1}, {0, 1, 0, 0}, {1, 1, 0, 0}};
struct Use {
  int users[WAYS] = {NOBODY, NOBODY, NOBODY, NOBODY};
  bool races(int user, Way way) {
    users[way] = users[way] == NOBODY || users[way] == user ? user : SEVERAL;
    for (int other = 0; other < WAYS; other++)
      if (CLASHES[way][other] && users[other] != NOBODY && users[other] != user) return true;
    return false;
  }
};
std::unordered_map<uintptr_t, Use> uses;  // of each two bytes, by threads since the last barrier
std::unordered_map<uintptr_t, Use> block_uses;  // and by blocks in this launch, which nothing orders
bool watching;
uintptr_t shared_start, shared_end;

void begin_launch() { decltype(block_uses)().swap(block_uses); }

// A `__shared__` variable is a static one here, so it lies in the kernel's own library.
bool in_shared_memory(uintptr_t address) {
  Dl_info found;
  return (address >= shared_start && address < shared_end) || dladdr(reinterpret_cast<void*>(address), &found);
}

void note(uintptr_t address, size_t bytes, Way way) {
  for (uintptr_t at = address; at < address + bytes; at += 2) {
    if (uses[at / 2].races(emulator::thread_index(), way))
      emulator::fail("a race: two threads use one address, one of them writing, with no barrier between");
    if (block_uses[at / 2].races(emulator::block_index(), way) && !in_shared_memory(at))
      emulator::fail("a race between blocks: they use one address, one of them writing, and not both by atomics");
  }
}

void atomic(const void* pointer, size_t bytes, bool store) {
  if (watching) note(uintptr_t(pointer), bytes, store ? ATOMIC_WRITE : ATOMIC_READ);
}

void begin_block(void* shared, int bytes) {
  uses.clear();
  for (uintptr_t at = shared_start; at < shared_end; at += 2) block_uses.erase(at / 2);  // it is free memory again
  shared_start = uintptr_t(shared), shared_end = shared_start + bytes;
}

// Only a barrier orders memory; a shuffle or a vote does not.
void collective(bool barrier, bool whole_block) {
  if (barrier && whole_block && !uses.empty()) decltype(uses)().swap(uses);
}

void access(void* pointer, size_t bytes, bool store) {
  if (!emulator::on_a_stack(pointer)) note(uintptr_t(pointer), bytes, store ? WRITE : READ);
}
}  // namespace watch

extern "C" {
void __tsan_init() { watch::watching = true; }
#define WATCH(name, bytes, store) \
  void __tsan_##name(void* pointer, size_t size) { (void)size; watch::access(pointer, bytes, store); }
#define WATCH_BOTH(bytes) WATCH(read##bytes, bytes, false) WATCH(write##bytes, bytes, true)
WATCH_BOTH(1) WATCH_BOTH(2) WATCH_BOTH(4) WATCH_BOTH(8) WATCH_BOTH(16)
WATCH(read_range, size, false) WATCH(write_range, size, true)
}
