// One pass over the (state, drift) trellis: one frame for each thread block, its threads sharing out a plane's cells.
// Twin of planes.py and passes.py. Cells outside the drift bounds are neither written nor read.
#pragma once
#include "exact.cuh"
#include "frames.cuh"

constexpr int THREADS = 128, MARGIN = 16;
enum Direction { BACKWARD = -1, FORWARD = 1 };
constexpr float SMALLEST_CELL = 1.0f / (1LL << 40) / (1LL << 40);

// As in gpuseq/decoders/trellis/layout.py
struct Layout {
  const i64* starts;
  const void* rows;  // the branch table: int metrics or float weights
  void* cells;       // [block][block_cells]
  double* sums;      // [block][sum_count], for BCJR
  i64 block_cells;
  i64 widest;
  int sum_count;
  int row;
  int height;
  int window;
  int max_del;
  int max_ins;
};

INLINE int empty_cell(int) { return IMPOSSIBLE; }
INLINE int unit_cell(int) { return 0; }
INLINE int extend(int cell, int branch) { return cell + branch; }
INLINE int combine(int left, int right) { return max(left, right); }
INLINE int rescale(int cell, int top) { return cell - top; }
INLINE int tidy(int cell) { return cell >= IMPOSSIBLE / 2 ? cell : IMPOSSIBLE; }

INLINE float empty_cell(float) { return 0.0f; }
INLINE float unit_cell(float) { return 1.0f; }
INLINE float extend(float cell, float branch) { return cell * branch; }
INLINE float combine(float left, float right) { return left + right; }
INLINE float rescale(float cell, float top) { return cell * (1.0f / top); }
INLINE float tidy(float cell) { return cell >= SMALLEST_CELL ? cell : 0.0f; }

// Also a barrier.
template <class Value>
INLINE Value block_max(Value value) {
  __shared__ Value of_warps[THREADS / WARP];
  for (int distance = WARP / 2; distance; distance /= 2) {
    const Value other = __shfl_xor_sync(ALL_LANES, value, distance);
    value = other > value ? other : value;
  }
  if (lane() == 0) of_warps[threadIdx.x / WARP] = value;
  __syncthreads();
  for (int warp = 0; warp < THREADS / WARP; warp++) value = of_warps[warp] > value ? of_warps[warp] : value;
  __syncthreads();
  return value;
}

struct Bounds {
  int low, high;
  INLINE int count() const { return max(high - low + 1, 0); }
  INLINE bool has(int drift) const { return drift >= low && drift <= high; }
};

struct Edge {
  int state, block;
};

template <class Cell>
struct Trellis {
  const Frames& frames;
  const Code& code;
  const Layout& shape;
  Frame frame;

  INLINE bool two() const { return frames.trace_count == 2; }
  INLINE int changes() const { return shape.max_del + shape.max_ins + 1; }
  INLINE Cell* plane_at(int depth) const {
    return static_cast<Cell*>(shape.cells) + blockIdx.x * shape.block_cells + shape.starts[depth];
  }

  INLINE bool begin() const {
    for (int trace = 0; trace < frames.trace_count; trace++)
      if (abs(frame.lengths[trace] - code.symbols) > shape.window) return false;
    seed(0, plane_at(0));
    return true;
  }

  INLINE Cell branch_of(const Section& section, int trace, int block, int drift, int change) const {
    const unsigned received = bits_at(frame.traces + trace * frames.trace_words, section.start + drift);
    const int row = (received & ((1 << (section.width + shape.max_ins)) - 1)) << section.width | block;
    return static_cast<const Cell*>(shape.rows)[(section.first_row + row) * changes() + change];
  }

  INLINE Bounds drift_bounds(int depth, int trace) const {
    if (trace == frames.trace_count) return {-shape.window, -shape.window};
    const int sent = code.sections[depth].start, left = code.last_depth - depth;
    const int length = frame.lengths[trace], last = length - code.symbols;
    return {max(max(-shape.window, -sent), max(-shape.max_del * depth, last - shape.max_ins * left)),
            min(min(shape.window, length - sent), min(shape.max_ins * depth, last + shape.max_del * left))};
  }

  // The host keeps a plane below 2^31 cells.
  INLINE int cell_at(int state, int second, int first) const {
    return (state * shape.height + shape.window + second) * shape.row + MARGIN + shape.window + first;
  }

  // Calls visit(state, second drift, first drift) for this thread's share of the cells within the bounds.
  template <class Visit>
  INLINE void for_own_cells(int depth, Visit visit) const {
    const Bounds first = drift_bounds(depth, 0), second = drift_bounds(depth, 1);
    const unsigned width = first.count(), height = second.count();
    for (unsigned index = threadIdx.x; index < width * height << code.sections[depth].state_bits; index += THREADS)
      visit(int(index / width / height), second.low + int(index / width % height), first.low + int(index % width));
  }

  INLINE void seed(int depth, Cell* plane) const {
    for_own_cells(depth, [&](int state, int second, int first) { plane[cell_at(state, second, first)] = unit_cell(Cell()); });
    __syncthreads();
  }

  INLINE int fan_of(int depth, int direction) const {
    const Section* section = code.sections + depth;
    return section->inputs + (direction == FORWARD ? section->state_bits - section[1].state_bits : 0);
  }

  INLINE Edge edge_of(int depth, int direction, int state, int edge) const {
    const Section& section = code.sections[depth];
    const int bits = section.state_bits, dropped = fan_of(depth, FORWARD);
    const u64 both = direction == FORWARD ? u64(state) << dropped | edge : u64(edge) << bits | state;
    const int block = block_bits(code, depth, section.width, both << 1 << (63 - bits - section.inputs));
    return {int(direction == FORWARD ? both & ((1 << bits) - 1) : both >> dropped),
            int((block ^ bits_at(frame.offset, section.start)) & ((1 << section.width) - 1))};
  }

  // One edge's paths into the cell (second, first), added to `sum`. `near` bounds the drifts at the edge's other end.
  INLINE Cell add_edge(const Section& section, int direction, const Edge& edge, const Cell* source, const Bounds& near,
                       const Bounds& near_second, int second, int first, Cell sum) const {
#pragma unroll 1
    for (int second_change = 0; second_change < (two() ? changes() : 1); second_change++) {
      const int other_second = second - (two() ? direction * (second_change - shape.max_del) : 0);
      if (!near_second.has(other_second)) continue;
      Cell paths = empty_cell(Cell());
#pragma unroll 1
      for (int change = 0; change < changes(); change++) {
        const int other = first - direction * (change - shape.max_del);
        if (!near.has(other)) continue;
        const Cell branch = branch_of(section, 0, edge.block, direction == FORWARD ? other : first, change);
        paths = combine(paths, extend(source[cell_at(edge.state, other_second, other)], branch));
      }
      if (two())
        paths = extend(tidy(paths), branch_of(section, 1, edge.block, direction == FORWARD ? other_second : second, second_change));
      sum = combine(sum, paths);
    }
    return sum;
  }

  INLINE bool advance(int depth, int direction, const Cell* source, Cell* target) const {
    const int reached = depth + (direction == FORWARD), from = depth + (direction == BACKWARD);
    const Section section = code.sections[depth];
    const Bounds near = drift_bounds(from, 0), near_second = drift_bounds(from, 1);
    Cell peak = empty_cell(Cell());
    for_own_cells(reached, [&](int state, int second, int first) {
      Cell sum = empty_cell(Cell());
      for (int edge = 0; edge < 1 << fan_of(depth, direction); edge++)
        sum = add_edge(section, direction, edge_of(depth, direction, state, edge), source, near, near_second, second, first, sum);
      target[cell_at(state, second, first)] = sum;
      peak = sum > peak ? sum : peak;
    });
    peak = block_max(peak);
    if (tidy(peak) == empty_cell(Cell())) return false;
    for_own_cells(reached, [&](int state, int second, int first) {
      Cell& cell = target[cell_at(state, second, first)];
      cell = tidy(rescale(cell, peak));
    });
    __syncthreads();
    return true;
  }
};

// A frame is 2 · last_depth stages, counted in `steps`: forward, then back by way_back(trellis, depth, progress).
template <class Cell, class WayBack>
INLINE void decode_frames(const Frames& frames, const Code& code, const Queue& queue, const Layout& shape, WayBack way_back) {
  work_on_frames<THREADS>(frames, queue, false, [&](Progress& at, bool is_fresh, const Pause<THREADS>&) {
    const Trellis<Cell> trellis{frames, code, shape, frame_at(frames, at.slot)};
    if (is_fresh) clear_decoded(frames, trellis.frame);
    const int stage = at.steps++;
    bool alive = !is_fresh || trellis.begin();
    if (alive && stage < code.last_depth)
      alive = trellis.advance(stage, FORWARD, trellis.plane_at(stage), trellis.plane_at(stage + 1));
    else if (alive)
      alive = way_back(trellis, 2 * code.last_depth - 1 - stage, at);
    if (alive && at.steps < 2 * code.last_depth) return false;
    __syncthreads();
    if (!alive) clear_decoded(frames, trellis.frame);
    if (threadIdx.x == 0) frames.outcomes[at.slot] = {alive ? code.message_bits : 0, 0, alive, 0};
    return true;
  });
}
