import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.decoders.fano import general, lanes, remembering
from gpuseq.decoders.fano.lane_tables import lane_tables
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.decoders.reference_rows import agrees_with_reference, reference_rows, run_row
from tests.helpers import decoded_frames, drawn, needs_shared, output_of, records
from tests.samples import MEMORY_40

CODES = [
    Code("CC1", 9),
    Code("CC2", 6),
    Code("7,5", 70),
    Code("17,15,13,11", 5),
    Code("7,5", 9, "101,110"),
    Code("7,5", 7, merge=2),
    Code("lsb:3,2,3;2,1,1", 5),
    Code("random:1", bits=6, length=18, merge=3),
]
probabilities = st.sampled_from([0, 0.01, 0.05, 0.15])
decoders = st.builds(
    Decoder,
    delta=st.sampled_from([0.7, 2, 3]),
    tail=st.sampled_from(["exact", "asymptotic"]),
    max_steps=st.sampled_from([7, 150]),
    max_drift=st.sampled_from([None, 0, 2, 5]),
    max_ins=st.integers(0, 3),
    max_del=st.integers(0, 3),
)
points = st.builds(
    lambda *parts: point_of(*parts[:-1], seed=parts[-1]),
    st.sampled_from(CODES),
    st.builds(Channel, probabilities, probabilities, probabilities),
    st.sampled_from([1, 1, 2, 3]),
    decoders,
    st.sampled_from(["random", "none"]),
    st.integers(0, 1000),
)


def assert_plain(point, count):
    for frame in decoded_frames(point, count):
        assert (frame.bits, frame.steps, frame.finished) == reference.fano(point, frame.offset, frame.traces)[1]


@settings(max_examples=150)
@given(points)
def test_equals_the_plain_decoder(point):
    assert_plain(point, 3)


@pytest.mark.parametrize(
    "point",
    [
        point_of(Code(MEMORY_40, 30), Channel(0.03, 0.03), 1, Decoder(max_steps=400)),
        point_of(Code("CC1", 5), Channel(0.1, 0.1, 0.05), 8, Decoder(max_steps=40, max_ins=1, max_del=0)),
        point_of(Code("CC1", 4), Channel(0.04, 0.04, 0.05), 5, Decoder(max_steps=60, max_ins=1, max_del=1)),
        point_of(Code("CC1", 8, merge=2), Channel(0.1, 0.1), 1, Decoder(max_steps=200, max_ins=6, max_del=6)),
        point_of(Code("CC1", 2), Channel(0.05, 0.7), 2, Decoder(max_steps=100)),
    ],
)
def test_equals_the_plain_decoder_at_the_edges(point):
    assert_plain(point, 12)


@pytest.mark.parametrize("traces", [1, 2])
def test_takes_the_same_path_step_for_step(traces):
    point = point_of(Code("15,17", 14), Channel(0.07, 0.07, 0.05), traces, Decoder(max_steps=120))
    histories = [reference.fano(point, frame.offset, frame.traces)[0] for frame in decoded_frames(point, 8)]
    assert max(map(len, histories)) == 120
    for steps in range(1, 121):
        capped = replace(point, decoder=replace(point.decoder, max_steps=steps))
        assert [frame.bits for frame in decoded_frames(capped, 8)] == [history[:steps][-1] for history in histories]


@pytest.mark.parametrize(
    "code",
    [
        Code("CC2"),
        Code(MEMORY_40, 100),
        Code(f"lsb:{2**63 + 12345:o},{2**64 - 77:o}", 130),
        Code("171,133,171,165", 90, "101,110,011,100"),
        Code("7,5", 9, "10,11"),
    ],
)
@pytest.mark.parametrize(
    "decoder", [Decoder(max_steps=5000), Decoder(delta=0.3, tail="asymptotic", max_steps=900, max_drift=6)]
)
@pytest.mark.parametrize("traces", [1, 2, 3])
def test_the_lane_kernel_equals_the_general_one(code, decoder, traces):
    point = point_of(code, Channel(0.02, 0.03, 0.01), traces, decoder)
    ours, theirs = drawn(point, 300), drawn(point, 300)
    lanes.decode(lane_tables(point), ours, StopFlag().cell)
    general.decode(general.prepare(point), theirs, StopFlag().cell)
    assert np.array_equal(ours.outcomes, theirs.outcomes)
    assert np.array_equal(ours.decoded, theirs.decoded)


def test_a_node_whose_sixteen_successors_were_all_tried_is_left():
    point = point_of(
        Code("CC1", 3), Channel(0.2, 0.2, 0.2), 1, Decoder(delta=64, max_ins=4, max_drift=3, max_steps=300)
    )
    assert lane_tables(point)
    assert_plain(point, 200)


def test_a_frame_outside_the_window_is_given_up_not_dropped():
    [result] = gpuseq.run(p_del=0.04, max_drift=10, max_frames=50)
    assert (result.frames, result.gave_up, result.ber, result.ber_finished, result.steps) == (50, 50, 1.0, None, 0)


def test_a_record_depends_only_on_the_frame_number():
    point = point_of(Code("CC1"), Channel(0.02, 0.02))
    assert np.array_equal(records(point, 200)[3::7], records(point, range(3, 200, 7)))
    assert not np.array_equal(records(point, 50), records(point, range(2**32, 2**32 + 50)))


@pytest.mark.proof
def test_every_kernel_gives_the_known_counts_without_vector_extensions():
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    report = output_of([sys.executable, "-m", "gpuseq", "doctor", "--backend", "cpu"], **generic)
    assert report.count("gives the known counts") == 10


@needs_shared
@pytest.mark.parametrize("index", [0, 2, 3, 7, 11, 17, 22, 31, 36, 42])
def test_matches_the_reference_program(index):
    row = reference_rows()[index]
    assert agrees_with_reference(row, run_row(row, min(int(row["frames"]), 30_000)))


def test_matches_the_paper():
    [result] = gpuseq.run(code="CC1", p=0.01, max_frames=20_000)  # a standard error of 1%
    assert result.ber_finished == pytest.approx(0.00246333, rel=0.08)
    assert result.nu == pytest.approx(35_939 / result.steps)


def assert_remembering_is_plain(point, count, room):
    tables, plain, remembered = general.prepare(point), drawn(point, count), drawn(point, count)
    general.decode(tables, plain, StopFlag().cell)
    remembering.decode(tables, remembered, np.arange(count), StopFlag().cell, *room)
    assert remembered.outcomes.tolist() == plain.outcomes.tolist()
    assert remembered.decoded.tolist() == plain.decoded.tolist()


@settings(max_examples=150)
@given(
    code=st.sampled_from([*CODES, Code("CC2", 60), Code(MEMORY_40, 30), Code("random:2", bits=70, length=150)]),
    channel=st.builds(Channel, probabilities, probabilities, probabilities),
    traces=st.sampled_from([1, 2, 3, 4, 8]),
    decoder=st.builds(
        Decoder,
        delta=st.sampled_from([0.1, 0.7, 2, 3, 9]),
        tail=st.sampled_from(["exact", "asymptotic"]),
        max_steps=st.sampled_from([1, 40, 777, 3001]),
        max_drift=st.sampled_from([None, 2]),
        max_ins=st.integers(1, 3),
    ),
    room=st.tuples(st.sampled_from([0, 10, 2**15]), st.sampled_from([6, 4096, 4096])),  # for nodes, and for a list
)
def test_remembering_failures_changes_neither_the_steps_nor_the_path(code, channel, traces, decoder, room):
    assert_remembering_is_plain(point_of(code, channel, traces, decoder), 3, room)


@pytest.mark.parametrize(
    "traces, p, max_steps", [(1, 0.06, 10**6), (2, 0.07, 10**5), (3, 0.04, 10**5), (4, 0.03, 10**4)]
)
def test_long_searches_are_handed_over_with_the_same_results(traces, p, max_steps):
    point = point_of(Code("CC2"), Channel(p, p), traces, Decoder(max_steps=max_steps, max_ins=3))
    plain = drawn(point, 12)
    general.decode(general.prepare(point), plain, StopFlag().cell)
    found = list(decoded_frames(point, 12))
    assert [frame.steps for frame in found] == plain.outcomes[:, 1].tolist()
    assert max(frame.steps for frame in found) > max_steps / 2
    assert_remembering_is_plain(point, 12, (100, 4096))


def test_remembering_never_takes_an_impossible_branch_however_low_the_threshold():
    # No path explains a substitution here, so the search backs up to the root with tens of thousands of bits of slack.
    decoder = Decoder(delta=64, max_steps=10**8)
    point = point_of(Code("7,5,7,5,3,1", 20_000), Channel(0, 0, 1e-5), 1, decoder, assumed=Channel(0, 0, 0))
    assert_remembering_is_plain(point, 6, (2**15, 4096))
