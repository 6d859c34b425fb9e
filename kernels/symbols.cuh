// BCJR on whole symbols (docs/concatenated.md), one frame for each block of one warp. It mirrors bcjr/symbols/cpu.py.
//
// Lane i works on the cells i, i + 32, ... of every plane. A launch may end after any branch.
#pragma once
#include "frames.cuh"

constexpr float SMALLEST = 0x1p-64f, STRONG = 0x1p-4f, LEAST_PRIOR = 0x1p-50f;
constexpr double LEAST_POSTERIOR = 0x1p-100;
constexpr int LARGEST_EXPONENT = 32, NEAR_COLUMNS = 8, UNKNOWN = 4, FORWARD = 0, BACKWARD = 1;

// These must stay as they are in gpuseq/decoders/bcjr/symbols/trellis.py.
struct SymbolSection {
  int width, first_symbol, belief_row, values, first_plane, states, first_branch, branches;
};

struct Branch {
  int origin, target, value, word, shared;
};

// A section works only on these columns.
struct Columns {
  int first, end;
};

struct SymbolTrellis {
  const SymbolSection* sections;
  const Branch* branches;  // [direction][branch]
  float* planes;           // [block][plane][cell]
  double* sums;            // [block][value]
  Columns* columns;        // [block][depth]
  float* beliefs;          // [slot, or in concatenated.cu block][belief row][value]
  float insert_weight;
  float delete_weight;
  float match_weight;
  float mismatch_weight;
  float unknown_weight;
  int window;
  int longest_run;
  int row;
  int rows;
  int letters;
  int last_depth;
  int branch_count;
  int plane_count;
  int most_states;
  int belief_rows;
  int values;
};

enum Passes { UNDER_WAY, NO_PATH, DONE };

struct SymbolPasses {
  const Frames& frames;
  const SymbolTrellis& trellis;
  Frame frame;
  float* beliefs;
  Columns columns;

  INLINE int cells() const { return trellis.rows * trellis.row; }
  INLINE float* plane_at(int number) const { return trellis.planes + (i64(blockIdx.x) * trellis.plane_count + number) * cells(); }
  INLINE double* sums() const { return trellis.sums + i64(blockIdx.x) * trellis.values; }
  INLINE int backward_planes(int depth) const {
    return trellis.sections[trellis.last_depth].first_plane + 1 + (depth & 1) * trellis.most_states;
  }
  INLINE float cell_of(const float* plane, int cell) const { return cell >= 0 && cell < cells() ? plane[cell] : 0.0f; }
  INLINE bool is_worked_on(int cell) const {
    const int column = cell % trellis.row;
    return column >= columns.first && column < columns.end && column <= 2 * trellis.window;
  }
  INLINE int symbol_at(const u64* words, int index) const {
    return trellis.letters == 2 ? bits_at(words, index) & 1 : bits_at(words, 4 * index) & 15;
  }

  INLINE float arrival(int trace, int letter, int position) const {
    if (position < 0 || position >= frame.lengths[trace]) return 0.0f;
    const int symbol = symbol_at(frame.traces + trace * frames.trace_words, position);
    return symbol == UNKNOWN ? trellis.unknown_weight : symbol == letter ? trellis.match_weight : trellis.mismatch_weight;
  }

  // Adds the paths with insertions into one trace.
  INLINE void spread(const float* source, float* target, int stride) const {
    for (int cell = lane(); cell < cells(); cell += WARP) {
      float weight = 0.0f;
      for (int run = is_worked_on(cell) ? trellis.longest_run : -1; run >= 0; run--)
        weight = weight * trellis.insert_weight + cell_of(source, cell - run * stride);
      target[cell] = weight >= SMALLEST ? weight : 0.0f;
    }
  }

  // Sends one letter, which one trace receives or deletes.
  INLINE void send(const float* source, float* target, int stride, int trace, int letter, int sent) const {
    for (int cell = lane(); cell < cells(); cell += WARP) {
      const int drift = (trace ? cell / trellis.row : cell % trellis.row) - trellis.window;
      float weight = 0.0f;
      if (is_worked_on(cell))
        weight = source[cell] * arrival(trace, letter, sent + drift) + cell_of(source, cell + stride) * trellis.delete_weight;
      target[cell] = weight >= SMALLEST ? weight : 0.0f;
    }
  }

  // Sends the word of a branch, reusing the moves that it shares with the branch before. Returns the last plane.
  INLINE const float* follow(const SymbolSection& section, const Branch& branch, int direction, const float* start) const {
    const int traces = frames.trace_count, first_plane = backward_planes(1) + trellis.most_states;
    const int moves = 2 * traces * section.width;
    const int done = branch.shared < 0 ? 0 : min(traces * (2 * branch.shared + 1 - direction), moves);
    const float* source = done ? plane_at(first_plane + done - 1) : start;
    for (int move = done; move < moves; move++) {
      // In forward order, a symbol has a move of insertions for each trace, and then a move that sends it for each.
      const int forward_move = direction == FORWARD ? move : moves - 1 - move;
      const int place = forward_move / (2 * traces), trace = forward_move % traces;
      const int stride = (1 - 2 * direction) * (trace ? trellis.row : 1);
      float* target = plane_at(first_plane + move);
      if (forward_move % (2 * traces) >= traces) {
        const int sent = section.first_symbol + place;
        const int letter = ((unsigned(branch.word) >> 2 * place) + symbol_at(frame.offset, sent)) & (trellis.letters - 1);
        send(source, target, stride, trace, letter, sent);
      } else {
        spread(source, target, stride);
      }
      __syncwarp();  // the next move reads the cells of other lanes
      source = target;
    }
    return source;
  }

  // Scales planes by a power of two, and returns whether any weight is left.
  INLINE bool rescale(float* planes, int count) const {
    float peak = 0.0f;
    for (i64 cell = lane(); cell < i64(count) * cells(); cell += WARP) peak = fmaxf(peak, planes[cell]);
    const int bits = warp_max(__float_as_int(peak));  // weights are ordered as their bits are
    const float scale = __int_as_float((min(LARGEST_EXPONENT - ((bits >> 23) - 127), 126) + 127) << 23);
    for (i64 cell = lane(); cell < i64(count) * cells(); cell += WARP) {
      const float weight = planes[cell] * scale;
      planes[cell] = weight >= SMALLEST ? weight : 0.0f;
    }
    __syncwarp();
    return bits > 0;
  }

  INLINE Columns choose_columns(const SymbolSection& section) const {
    int lowest = trellis.row, highest = 0;
    for (i64 cell = lane(); cell < i64(section.states) * cells(); cell += WARP)
      if (plane_at(section.first_plane)[cell] >= STRONG) {
        lowest = min(lowest, int(cell % trellis.row));
        highest = max(highest, int(cell % trellis.row));
      }
    return {max(-warp_max(-lowest) - NEAR_COLUMNS, 0) & -WARP, ((warp_max(highest) + NEAR_COLUMNS) & -WARP) + WARP};
  }

  // Crosses one section, going on after the branches that were `followed` in an earlier launch.
  INLINE Passes cross_section(int depth, int direction, int& followed, const Pause<WARP>& must_pause) {
    const SymbolSection section = trellis.sections[depth], next = trellis.sections[depth + 1];
    Columns& chosen = trellis.columns[i64(blockIdx.x) * trellis.last_depth + depth];
    columns = direction == FORWARD ? choose_columns(section) : chosen;
    if (direction == FORWARD && lane() == 0) chosen = columns;
    const int near = direction == FORWARD ? section.first_plane : backward_planes(depth + 1);
    const int far = direction == FORWARD ? next.first_plane : backward_planes(depth);
    const int states = direction == FORWARD ? next.states : section.states;
    const bool sums_paths = direction == BACKWARD && section.belief_row >= 0;
    float* symbol_beliefs = beliefs + i64(max(section.belief_row, 0)) * trellis.values;
    if (!followed) {
      for (i64 cell = lane(); cell < i64(states) * cells(); cell += WARP) plane_at(far)[cell] = 0.0f;
      for (int value = 0; value < section.values && lane() == 0; value++) sums()[value] = 0.0;
    }
    do {
      const Branch branch = trellis.branches[direction * trellis.branch_count + section.first_branch + followed++];
      const int start = direction == FORWARD ? branch.origin : branch.target;
      const int end = direction == FORWARD ? branch.target : branch.origin;
      const float* result = follow(section, branch, direction, plane_at(near + start));
      const float prior = section.belief_row < 0 ? 1.0f : fmaxf(symbol_beliefs[branch.value], LEAST_PRIOR);
      double paths = 0.0;
      for (int cell = lane(); cell < cells(); cell += WARP) {
        plane_at(far + end)[cell] += result[cell] * prior;
        if (sums_paths) paths += double(plane_at(section.first_plane + end)[cell]) * double(result[cell]);
      }
      for (int distance = WARP / 2; distance && sums_paths; distance /= 2) paths += __shfl_xor_sync(ALL_LANES, paths, distance);
      if (sums_paths && lane() == 0) sums()[branch.value] += paths;
    } while (followed < section.branches && !must_pause());
    if (followed < section.branches) return UNDER_WAY;
    followed = 0;
    bool alive = rescale(plane_at(far), states);
    if (alive && sums_paths && lane() == 0) {
      double all_paths = 0.0;
      for (int value = 0; value < section.values; value++) all_paths += sums()[value];
      alive = all_paths > 0;
      for (int value = 0; value < section.values && alive; value++)
        symbol_beliefs[value] = float(fmax(sums()[value] / all_paths, LEAST_POSTERIOR));
    }
    return __shfl_sync(ALL_LANES, int(alive), 0) ? DONE : NO_PATH;
  }

  // Sets both ends of the trellis, and returns whether the traces end in the window.
  INLINE bool begin() const {
    int first_cell = 0, last_cell = 0;
    for (int trace = 0; trace < frames.trace_count; trace++) {
      const int final_drift = frame.lengths[trace] - trellis.sections[trellis.last_depth].first_symbol;
      if (frame.lengths[trace] < 0 || abs(final_drift) > trellis.window) return false;
      first_cell += (trace ? trellis.row : 1) * trellis.window;
      last_cell += (trace ? trellis.row : 1) * (trellis.window + final_drift);
    }
    for (int cell = lane(); cell < cells(); cell += WARP) {
      plane_at(0)[cell] = cell == first_cell ? 0x1p32f : 0.0f;
      plane_at(backward_planes(trellis.last_depth))[cell] = cell == last_cell ? 0x1p32f : 0.0f;
    }
    __syncwarp();
    return true;
  }

  // Takes the two passes further. Once they are DONE, `beliefs` has the extrinsic posteriors in place of the priors.
  // `at.steps` counts the sections that have been crossed, first forwards and then backwards. `at.depth` counts the
  // branches of the next one that have been followed.
  INLINE Passes advance(Progress& at, const Pause<WARP>& must_pause) {
    if (!at.steps && !at.depth && !begin()) return NO_PATH;
    const int direction = at.steps < trellis.last_depth ? FORWARD : BACKWARD;
    const int depth = direction == FORWARD ? at.steps : 2 * trellis.last_depth - 1 - at.steps;
    const Passes section = cross_section(depth, direction, at.depth, must_pause);
    return section == DONE && ++at.steps < 2 * trellis.last_depth ? UNDER_WAY : section;
  }
};
