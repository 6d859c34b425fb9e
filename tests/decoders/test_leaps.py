"""Leaps change the time of Fano's search, and never its result."""

from dataclasses import replace

import numpy as np
import pytest

from gpuseq import Channel, Code, Decoder
from gpuseq.decoders.fano import general, lanes
from gpuseq.decoders.fano.lane_tables import lane_tables
from gpuseq.decoders.fano.leap_tables import worth_leaping
from gpuseq.model.layout import FINISHED, STEPS, Frames
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag
from tests.helpers import HINTS, drawn
from tests.samples import MEMORY_40

QUIET = Channel(0.002, 0.003)
# A code, the simulated channel, the assumed one, and the decoder
CASES = {
    "usual": (Code("CC2"), QUIET, None, Decoder(delta=3, max_steps=3000)),
    "substitutions": (Code("CC1", 128), Channel(0.002, 0.001, 0.01), None, Decoder(max_steps=3000)),
    "punctured": (Code("CC2", 131, "11,10,01"), QUIET, None, Decoder(delta=0.3, max_steps=3000)),
    "blocks of several widths": (Code("171,133,171,165", 90, "111,110,011,100"), QUIET, None, Decoder(max_steps=900)),
    "long memory": (Code(MEMORY_40, 100), QUIET, None, Decoder(tail="asymptotic", max_steps=900, max_drift=2)),
    "full register": (Code(f"lsb:{2**63 + 12345:o},{2**64 - 77:o}", 130), QUIET, None, Decoder(max_steps=900)),
    "unequal matching blocks": (Code("CC2", 70), QUIET, Channel(0.04, 0.04), Decoder(delta=1, max_steps=900)),
    "wrong decisions": (Code("7,5", 200), Channel(0.01, 0.01, 0.02), None, Decoder(delta=8, max_steps=900)),
    "errors near the end": (Code("CC1", 12), Channel(0.02, 0.02, 0.01), None, Decoder(max_steps=200)),
    "deletions alone": (Code("CC1", 64), Channel(0, 0.01), None, Decoder(max_steps=900)),
}


def assert_same_as_without_leaps(point, frames, hints):
    tables, expected = lane_tables(point), Frames(*map(np.copy, frames))
    assert tables.leaps.reach.size
    general.decode(general.prepare(point), expected, StopFlag().cell)
    for name in hints:
        ours = Frames(*map(np.copy, frames._replace(message=HINTS[name](expected))))
        lanes.decode(tables, ours, StopFlag().cell)
        assert np.array_equal(ours.outcomes, expected.outcomes), name
        assert np.array_equal(ours.decoded, expected.decoded), name
    return expected.outcomes


@pytest.mark.parametrize("traces", [1, 2, 3])
@pytest.mark.parametrize("case", CASES)
def test_no_hint_changes_a_result(case, traces):
    code, channel, assumed, decoder = CASES[case]
    point = point_of(code, channel, traces, decoder, assumed=assumed or channel)
    assert lane_tables(point).leaps.has_excess or case != "unequal matching blocks"
    assert_same_as_without_leaps(point, drawn(point, 600), HINTS)


@pytest.mark.parametrize("traces", [1, 2])
def test_a_leap_stops_at_every_step_limit(traces):
    point = point_of(Code("CC1", 66), Channel(0.004, 0.004), traces, Decoder())
    frames = drawn(point, 40)
    for steps in range(1, 80):
        capped = replace(point, decoder=replace(point.decoder, max_steps=steps))
        outcomes = assert_same_as_without_leaps(capped, frames, ["true"])
        assert (outcomes[outcomes[:, FINISHED] == 0, STEPS] == steps).all()
    assert 0 < outcomes[:, FINISHED].sum() < 40


def test_a_frame_without_errors_needs_no_search():
    """The branch table is emptied here, so a single move would find no successor."""
    point = point_of(Code("CC2"), Channel(), 2, assumed=QUIET)
    tables, frames = lane_tables(point), drawn(point, 50)
    tables.rows[:] = -(2**28)
    lanes.decode(tables, frames, StopFlag().cell)
    assert np.array_equal(frames.decoded, frames.message)
    assert (frames.outcomes[:, STEPS] == 306).all()


def test_a_noisy_point_does_not_look_for_stretches():
    assert [worth_leaping(point_of(Code("CC2"), Channel(p, p))) for p in (0.005, 0.02)] == [True, False]
