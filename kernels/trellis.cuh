// One pass over the (state, drift) trellis, with one frame for each thread block. It mirrors planes.py and passes.py.
//
// The threads share out a plane's cells. Neighbouring threads take neighbouring drifts, so their accesses to a plane
// and to the section's branches lie side by side. Every cell is written, as empty if no path can pass through it, so
// the innermost loop tests no bounds.
#pragma once
#include "exact.cuh"
#include "frames.cuh"

constexpr int MOST_THREADS = 512;
// Each row of a plane starts with this many empty cells, and as many follow its last row.
constexpr int MARGIN = 16;
enum Direction { BACKWARD = -1, FORWARD = 1 };
constexpr float SMALLEST_CELL = 1.0f / (1LL << 40) / (1LL << 40);

// An edge into a state has the state at its other end, and the block that it sends.
struct __align__(8) Edge {
  int state, block;
};

// The sizes are those of gpuseq/decoders/trellis/layout.py.
struct Layout {
  const i64* starts;
  const void* rows;  // the branch table: int metrics or float weights
  void* cells;       // [block][block_cells]
  double* sums;      // [block][sum_count], for BCJR
  void* branches;    // [block][branch_count]: the first trace's in one section, as [sent block][drift change][column]
  Edge* edges;       // [block][edge_count]: those of one section, as [state][edge]
  i64 block_cells;
  i64 widest;
  int sum_count;
  int branch_count;
  int edge_count;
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

// Returns the largest value of all threads. It is also a barrier.
template <class Value>
INLINE Value block_max(Value value) {
  __shared__ Value of_warps[MOST_THREADS / WARP];
  value = warp_max(value);
  if (lane() == 0) of_warps[threadIdx.x / WARP] = value;
  __syncthreads();
  value = warp_max(of_warps[min(lane(), int(blockDim.x / WARP) - 1)]);
  __syncthreads();
  return value;
}

struct Bounds {
  int low, high;
  INLINE int count() const { return max(high - low + 1, 0); }
  INLINE bool has(int drift) const { return drift >= low && drift <= high; }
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

  INLINE Cell* branches() const { return static_cast<Cell*>(shape.branches) + i64(blockIdx.x) * shape.branch_count; }
  INLINE Edge* edges() const { return shape.edges + i64(blockIdx.x) * shape.edge_count; }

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

  INLINE int cell_count(int depth) const { return (shape.height * shape.row << code.sections[depth].state_bits) + MARGIN; }

  // Fills this thread's share of a plane. `value(state, second drift, first drift)` gives the cells within the bounds.
  template <class Value>
  INLINE void fill(int depth, Cell* plane, Value value) const {
    const Bounds firsts = drift_bounds(depth, 0), seconds = drift_bounds(depth, 1);
    const unsigned count = cell_count(depth);
#pragma unroll 1
    for (unsigned cell = threadIdx.x; cell < count; cell += blockDim.x) {
      const unsigned row = cell / shape.row;
      const int first = int(cell % shape.row) - MARGIN - shape.window, second = int(row % shape.height) - shape.window;
      plane[cell] = firsts.has(first) && seconds.has(second) ? value(row / shape.height, second, first) : empty_cell(Cell());
    }
  }

  INLINE void seed(int depth, Cell* plane) const {
    fill(depth, plane, [](int, int, int) { return unit_cell(Cell()); });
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

  // Lists a section's edges, and the first trace's branches into each column, once for all cells.
  INLINE void list_section(int depth, int direction) const {
    const Section section = code.sections[depth];
    const int reached = depth + (direction == FORWARD), fan = fan_of(depth, direction);
    for (int index = threadIdx.x; index < 1 << (code.sections[reached].state_bits + fan); index += blockDim.x)
      edges()[index] = edge_of(depth, direction, index >> fan, index & ((1 << fan) - 1));
    const Bounds starts = drift_bounds(depth, 0);
    for (int index = threadIdx.x; index < changes() * shape.row; index += blockDim.x) {
      const int change = index / shape.row, drift = index % shape.row - MARGIN - shape.window;
      const int start = direction == FORWARD ? drift - (change - shape.max_del) : drift;
      for (int block = 0; block < 1 << section.width; block++)
        branches()[block * changes() * shape.row + index] =
            starts.has(start) ? branch_of(section, 0, block, start, change) : empty_cell(Cell());
    }
    __syncthreads();
  }

  // Combines one edge's paths into the drift `first`, over the first trace's drift changes.
  INLINE Cell one_trace_paths(int direction, const Edge& edge, const Cell* source, int second, int first) const {
    const Cell* cells = source + cell_at(edge.state, second, first + direction * shape.max_del);
    const Cell* weights = branches() + (edge.block * changes() * shape.row + MARGIN + shape.window + first);
    Cell paths = extend(cells[0], weights[0]);
#pragma unroll
    for (int change = 1; change < changes(); change++)
      paths = combine(paths, extend(cells[-direction * change], weights[change * shape.row]));
    return paths;
  }

  // Adds one edge's paths, over the drift changes of both traces, to `sum`. `seconds` bounds the edge's other end.
  INLINE Cell two_trace_paths(const Section& section, int direction, const Edge& edge, const Cell* source,
                              const Bounds& seconds, int second, int first, Cell sum) const {
#pragma unroll 1
    for (int change = 0; change < changes(); change++) {
      const int other = second - direction * (change - shape.max_del);
      if (!seconds.has(other)) continue;
      const Cell branch = branch_of(section, 1, edge.block, direction == FORWARD ? other : second, change);
      sum = combine(sum, extend(tidy(one_trace_paths(direction, edge, source, other, first)), branch));
    }
    return sum;
  }

  // Crosses the section after `depth`, and scales the new plane to its largest cell. Returns whether any path is left.
  INLINE bool advance(int depth, int direction, const Cell* source, Cell* target) const {
    const int reached = depth + (direction == FORWARD), fan = 1 << fan_of(depth, direction);
    const Section section = code.sections[depth];
    const Bounds seconds = drift_bounds(depth + (direction == BACKWARD), 1);
    list_section(depth, direction);
    Cell peak = empty_cell(Cell());
    fill(reached, target, [&](int state, int second, int first) {
      Cell sum = empty_cell(Cell());
#pragma unroll 1
      for (const Edge *next = edges() + state * fan, *end = next + fan; next < end; next++) {
        const Edge edge = *next;
        sum = two() ? two_trace_paths(section, direction, edge, source, seconds, second, first, sum)
                    : combine(sum, one_trace_paths(direction, edge, source, second, first));
      }
      peak = sum > peak ? sum : peak;
      return sum;
    });
    peak = block_max(peak);
    if (tidy(peak) == empty_cell(Cell())) return false;
    for (int cell = threadIdx.x, count = cell_count(reached); cell < count; cell += blockDim.x)
      target[cell] = tidy(rescale(target[cell], peak));
    __syncthreads();
    return true;
  }
};

// A frame takes 2 · last_depth stages, which `steps` counts. The first half goes forward, and in the second half
// `way_back(trellis, depth, progress)` goes back. A launch may end after any stage.
template <class Cell, class WayBack>
INLINE void decode_frames(const Frames& frames, const Code& code, const Queue& queue, const Layout& shape, WayBack way_back) {
  work_on_frames<MOST_THREADS>(frames, queue, false, [&](Progress& at, bool is_fresh, const Pause<MOST_THREADS>&) {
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
