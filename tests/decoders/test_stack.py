"""The stack algorithm."""

import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.settings.points import point_of
from tests import reference
from tests.helpers import decoded_frames


@pytest.mark.parametrize("code, traces", [(Code("15,17,13", 12), 1), (Code("7,5", 8, "11,10"), 2)])
def test_stack_visits_the_nodes_of_the_plain_algorithm(code, traces):
    point, gave_up = point_of(code, Channel(0.04, 0.05, 0.03), traces, Decoder("stack", max_steps=40)), 0
    for frame in decoded_frames(point, 60):
        assert (frame.bits, frame.steps, frame.finished) == reference.stack(point, frame.offset, frame.traces)
        gave_up += not frame.finished
    assert 0 < gave_up < 40


def test_a_small_stack_loses_the_right_path_and_a_large_one_takes_fewer_steps_than_fano():
    job = {"code": "CC2", "blocks": 60, "p": 0.03, "max_frames": 1000, "max_errors": 1000, "max_steps": 10_000}
    (small, large), [fano] = gpuseq.run(**job, decoder="stack", stack_size=[4, 10_000]), gpuseq.run(**job)
    assert large.fer_high < small.fer_low
    assert large.steps < fano.steps
