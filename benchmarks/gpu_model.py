"""A model of how busy a GPU's lanes are with one frame for each thread, driven by the moves of real searches.

Time is counted in turns: in each, every busy lane makes one move. The point is one that does not leap. Memory and
the drawing of frames are modelled in gpu_traffic.py. This is no measurement of a GPU.
"""

import heapq
from functools import cache

import numba
import numpy as np

from benchmarks.common import report
from gpuseq import Channel, Code, Decoder
from gpuseq.decoders.fano import general
from gpuseq.decoders.sequential.search import DEPTH, NO_KEY, STEPS, searcher, start_search
from gpuseq.settings.points import point_of
from gpuseq.support.jit import inline
from gpuseq.support.simd import pointer
from tests.helpers import drawn

POINT = point_of(Code("CC2"), Channel(0.01, 0.01), 1, Decoder(delta=3))
FRAMES = 10**6
TASK_FRAMES = 2**24  # a quick card gets larger tasks, whose lanes are busier still
MULTIPROCESSORS, WARP = 132, 32  # of an H100


@inline
def counting_next_key(counted, depth, below, least):
    counted[1][0] += 1
    return general.next_key(counted[0], depth, below, least)


search = searcher(counting_next_key)


@numba.njit
def count_moves(tables, frames, scratch, stop, moves, steps):
    nodes, walk = pointer(scratch.nodes), pointer(scratch.walk)
    for slot in range(len(moves)):
        tree = general.FanoSearch(tables, scratch, frames.offset[slot], frames.traces[slot], frames.lengths[slot])
        start_search(nodes, walk, tables.delta)
        searching = general.begin(tree)
        while searching:
            counted = tree, pointer(moves[slot:])
            key = search(counted, nodes, walk, len(tables.sections) - 1, tables.delta, tables.max_steps, pointer(stop))
            searching = key != NO_KEY
            if searching:
                general.enter(tree, walk[DEPTH] - 1, key)
        steps[slot] = walk[STEPS]


@cache
def real_moves():
    """For each frame, its moves (forward, back, or lowering the threshold) and its forward steps."""
    tables, moves, steps = general.prepare(POINT), np.zeros(FRAMES, np.int64), np.zeros(FRAMES, np.int64)
    count_moves(tables, drawn(POINT, FRAMES), general.scratch_for(tables, 1), np.zeros(1, np.int32), moves, steps)
    return moves, steps


@numba.njit
def lane_ends(moves, lanes):
    """Each lane takes the next frame when it is free. A search that a launch leaves goes on in the next, in place."""
    free, ends = [(0, lane) for lane in range(lanes)], np.zeros(lanes, np.int64)
    for own in moves:
        turn, lane = free[0]
        ends[lane] = turn + own
        heapq.heapreplace(free, (turn + own, lane))
    return ends


def busy_shares(warps, streams):
    """Of the lanes in resident warps, and of all lanes that could be resident.

    A warp leaves when its last lane has no frame, and another stream's takes its place. So the device is limited by
    the warps' turns in all, or else by each stream waiting for its batch's slowest frame.
    """
    lanes = MULTIPROCESSORS * warps * WARP
    moves = np.random.default_rng(0).choice(real_moves()[0], TASK_FRAMES)
    ends = lane_ends(moves, lanes)
    resident = ends.reshape(-1, WARP).max(axis=1).mean()
    return moves.sum() / lanes / resident, moves.sum() / lanes / max(resident, ends.max() / streams)


if __name__ == "__main__":
    from gpuseq.backends.cuda.device import STREAMS
    from tests.cuda import compiling

    warps = compiling.raw_resources("fano, 1 trace(s), thread", 90).resident_warps(90, WARP)
    moves, steps = real_moves()
    print(f"{moves.mean():.0f} moves and {steps.mean():.0f} forward steps a frame; at most {moves.max()} moves")
    in_warps, in_device = busy_shares(warps, STREAMS)
    report("modelled share of busy lanes, in resident warps", in_warps)
    report(f"    in the whole device, with {warps} warps a multiprocessor and {STREAMS} streams", in_device, 0.8)
