// Belief propagation over GF(2) to GF(16) with a flooding schedule, one frame for each thread block of one warp.
// It mirrors codes/ldpc/propagation.py, with its sums and products in the same order.
//
// The lanes share out the symbols, and then the checks. A belief is one float for each value of the field.
#pragma once
#include "frames.cuh"

constexpr float LEAST_MESSAGE = 0x1p-22f, LEAST_BELIEF = 0x1p-40f, NOT_SUBNORMAL = 0x1p-60f;
constexpr int MOST_VALUES = 16;

// Edges are numbered check by check.
struct Graph {
  const int* check_starts;
  const int* edge_symbols;
  const int* edge_factors;
  const int* symbol_starts;
  const int* symbol_edges;
  const int* products;  // [factor][value]
  float* channel;       // [block][symbol][value]
  float* to_symbols;    // [block][edge][value]
  float* to_checks;     // [block][edge][value]
  float* earlier;       // [block][edge][value]: the product of the beliefs before this edge, at its symbol or its check
  int* decisions;       // [block][symbol]
  int checks;
  int symbols;
  int edges;
  int values;
};

#define FOR_EACH_VALUE _Pragma("unroll") for (int value = 0; value < MOST_VALUES; value++) if (value < graph.values)

struct Propagation {
  const Graph& graph;

  INLINE float* of_symbol(float* beliefs, int symbol) const {
    return beliefs + (i64(blockIdx.x) * graph.symbols + symbol) * graph.values;
  }
  INLINE float* of_edge(float* beliefs, int edge) const {
    return beliefs + (i64(blockIdx.x) * graph.edges + edge) * graph.values;
  }
  INLINE int* decisions() const { return graph.decisions + i64(blockIdx.x) * graph.symbols; }

  INLINE void multiply(const float* left, const float* right, float* target, bool normalise) const {
    float total = 0.0f;
    FOR_EACH_VALUE total += target[value] = left[value] * right[value];
    if (!normalise) return;
    const float scale = 1.0f / total;
    FOR_EACH_VALUE target[value] = target[value] * scale + LEAST_BELIEF;
  }

  // Applies the Walsh-Hadamard transform in place.
  INLINE void transform(float* belief) const {
#pragma unroll
    for (int step = 1; step < MOST_VALUES; step *= 2)
      FOR_EACH_VALUE if (step < graph.values && !(value & step)) {
        const float first = belief[value], second = belief[value | step];
        belief[value] = first + second;
        belief[value | step] = first - second;
      }
  }

  INLINE void update_symbols() const {
    for (int symbol = lane(); symbol < graph.symbols; symbol += WARP) {
      const int* edges = graph.symbol_edges + graph.symbol_starts[symbol];
      const int weight = graph.symbol_starts[symbol + 1] - graph.symbol_starts[symbol];
      float product[MOST_VALUES], later[MOST_VALUES];
      FOR_EACH_VALUE product[value] = of_symbol(graph.channel, symbol)[value], later[value] = 1.0f;
      for (int index = 0; index < weight; index++) {
        FOR_EACH_VALUE of_edge(graph.earlier, edges[index])[value] = product[value];
        multiply(product, of_edge(graph.to_symbols, edges[index]), product, 2 <= index && index < weight - 1);
      }
      float best = product[0];
      int decision = 0;
      FOR_EACH_VALUE if (best < product[value]) best = product[value], decision = value;
      decisions()[symbol] = decision;
      for (int index = weight - 1; index >= 0; index--) {
        multiply(of_edge(graph.earlier, edges[index]), later, of_edge(graph.to_checks, edges[index]), true);
        if (index) multiply(later, of_edge(graph.to_symbols, edges[index]), later, weight - index > 2 || weight == 5);
      }
    }
    __syncwarp();  // a check reads the symbols of other lanes
  }

  INLINE bool passes() const {
    int broken = 0;
    for (int check = lane(); check < graph.checks; check += WARP) {
      int total = 0;
      for (int edge = graph.check_starts[check]; edge < graph.check_starts[check + 1]; edge++)
        total ^= graph.products[graph.edge_factors[edge] * graph.values + decisions()[graph.edge_symbols[edge]]];
      broken |= total;
    }
    return !any_thread<WARP>(broken);
  }

  // Registers cannot be indexed by a factor's products, so a belief is permuted on its way through `to_checks`.
  INLINE void update_checks() const {
    for (int check = lane(); check < graph.checks; check += WARP) {
      float product[MOST_VALUES], others[MOST_VALUES];
      FOR_EACH_VALUE product[value] = 1.0f;
      for (int edge = graph.check_starts[check]; edge < graph.check_starts[check + 1]; edge++) {
        const int* times = graph.products + graph.edge_factors[edge] * graph.values;
        float* incoming = of_edge(graph.to_checks, edge);
        FOR_EACH_VALUE others[value] = incoming[value];
        FOR_EACH_VALUE incoming[times[value]] = others[value];
        FOR_EACH_VALUE others[value] = incoming[value];
        transform(others);
        FOR_EACH_VALUE {
          incoming[value] = others[value];
          of_edge(graph.earlier, edge)[value] = product[value];
          product[value] = product[value] * others[value] + NOT_SUBNORMAL;
        }
      }
      FOR_EACH_VALUE product[value] = 1.0f;
      for (int edge = graph.check_starts[check + 1] - 1; edge >= graph.check_starts[check]; edge--) {
        const int* times = graph.products + graph.edge_factors[edge] * graph.values;
        float* incoming = of_edge(graph.to_checks, edge);
        FOR_EACH_VALUE {
          others[value] = of_edge(graph.earlier, edge)[value] * product[value];
          product[value] = product[value] * incoming[value] + NOT_SUBNORMAL;
        }
        transform(others);
        FOR_EACH_VALUE incoming[value] = others[value];
        FOR_EACH_VALUE of_edge(graph.to_symbols, edge)[value] = fmaxf(incoming[times[value]] * (1.0f / graph.values), LEAST_MESSAGE);
      }
    }
    __syncwarp();  // a symbol reads the checks of other lanes
  }

  // Puts the product of each symbol's checks in the place of the channel's belief.
  INLINE void multiply_checks() const {
    for (int symbol = lane(); symbol < graph.symbols; symbol += WARP) {
      float* product = of_symbol(graph.channel, symbol);
      FOR_EACH_VALUE product[value] = 1.0f;
      for (int index = graph.symbol_starts[symbol]; index < graph.symbol_starts[symbol + 1]; index++) {
        float best = 0.0f;
        FOR_EACH_VALUE best = fmaxf(best, product[value] *= of_edge(graph.to_symbols, graph.symbol_edges[index])[value]);
        FOR_EACH_VALUE product[value] = fmaxf(product[value] / best, LEAST_BELIEF);
      }
    }
    __syncwarp();
  }
};
