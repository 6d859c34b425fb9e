"""Defaults follow from the point, so that no constant decides an answer away from the paper's points."""

import math

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, InputError
from gpuseq.campaign.jobs.expansion import jobs_of
from gpuseq.settings.parsing import campaign_curves, parse_settings, read_campaign
from gpuseq.theory.sizes import check_memory
from tests.helpers import DATA, ROOT

RATE_ONE_TWELFTH = "5,7,7,5,5,7,7,5,5,7,7,5"


def points_of(campaign=None, **settings):
    options = parse_settings(settings)
    return [job.point for job in jobs_of(campaign_curves(read_campaign(campaign, options.declared), options), print)]


@pytest.mark.parametrize("figure", ["memory", "traces", "one-sided", "effort-1", "effort-2", "floor", "demo"])
def test_the_papers_points_keep_the_papers_settings(figure):
    for point in points_of(ROOT / "experiments" / f"{figure}.toml"):
        assert point.drift_changes == (3, 3)
        assert point.decoder.setting("max_steps") in (100_000, None)
        assert point.decoder.name in ("fano", "viterbi", "bcjr")


@pytest.mark.parametrize(
    "settings, widest",
    [
        ({"p_ins": 0.25}, {"max_ins": 11}),
        ({"p_del": 0.3, "merge": 2}, {"max_del": 6}),
        ({"p_ins": 0.2, "code": "2,3,3,1,3"}, {"max_ins": 10}),
    ],
)
def test_the_default_drift_changes_lose_no_rate(settings, widest):
    job = {"code": "CC1", "blocks": 40, "max_frames": 150} | settings
    [default], [exact] = gpuseq.rate(**job), gpuseq.rate(**job, **widest)
    [papers] = gpuseq.rate(**job, max_ins=3, max_del=3)
    assert default.air == pytest.approx(exact.air, abs=0.002)
    assert papers.air < default.air - 0.004
    assert papers.id != default.id


def test_the_old_settings_give_the_old_point():
    [point] = points_of(code="CC1", blocks=100, p_ins=0.25, decoder="bcjr", air=True, max_ins=3, max_del=3)
    assert point.id == "9f9c147d4808c1a5"


def test_blocks_too_wide_for_a_table_get_a_decoder_without_one(cli):
    job = {"code": RATE_ONE_TWELFTH, "blocks": 30, "p": 0.05, "max_frames": 50}
    [run], [rate] = gpuseq.run(**job), gpuseq.rate(**job, output="a.h5")
    assert (run.decoder, run.frame_errors) == ("summed", 0)
    assert rate.air == pytest.approx(rate.bits_per_symbol, rel=0.02)
    assert gpuseq.load("a.h5")[0].id == rate.id
    for options in ("--decoder fano", "--decoder viterbi --max-ins 0"):
        error = cli(f"run --code {RATE_ONE_TWELFTH} --p 0.05 {options}", 2).err
        assert "--decoder summed" in error
        assert "lower" not in error


def test_a_table_that_would_decide_the_answer_is_refused():
    with pytest.raises(InputError, match="no room for the drift changes"):
        points_of(code="CC1", p_ins=0.7, decoder="viterbi")


@pytest.mark.parametrize("decoder", ["fano", "stack", "summed", "meet"])
@pytest.mark.proof
def test_a_quiet_frame_longer_than_the_papers_steps_is_decoded(decoder):
    [result] = gpuseq.run(code="171,133", blocks=100_000, p=1e-5, decoder=decoder, max_frames=1, threads=1)
    assert result.gave_up == 0


@pytest.mark.parametrize(
    "settings, ber",
    [
        ({"code": "1"}, 0.1),
        ({"code": "1", "alphabet": "dna"}, 0.1 * 2 / 3),
        ({"code": "1", "traces": 3}, 3 * 0.1**2 - 2 * 0.1**3),
        ({"code": "1,1,1"}, 3 * 0.1**2 - 2 * 0.1**3),
        ({"code": "1,1", "puncture": "1,0"}, 0.1),
    ],
)
def test_a_code_that_cannot_be_searched_gets_its_true_error_rate(settings, ber):
    [result] = gpuseq.run(**settings, bits=128, p_sub=0.1, max_frames=100)
    assert result.gave_up == 0
    assert result.ber == pytest.approx(ber, abs=4 * math.sqrt(2 * ber / (100 * 128)))


class Uncoded:
    name, message_bits, symbols = "uncoded", 20, 20

    def encode(self, messages):
        return messages


class IgnoringOffsets:
    name = "ignoring offsets"

    def prepare(self, code, channel):
        return lambda clusters, offsets: np.array([traces[0] for traces in clusters])


def test_a_plug_in_code_gets_an_offset_only_if_one_is_asked_for():
    job = {"code": Uncoded(), "decoder": IgnoringOffsets(), "p": 0, "max_frames": 20, "threads": 1}
    assert [result.fer for result in (*gpuseq.run(**job), *gpuseq.run(**job, offset="random"))] == [0, 1]
    sent = gpuseq.encode(Uncoded(), [1, 0] * 10)
    assert sent.tolist() == [1, 0] * 10
    assert gpuseq.decode(Uncoded(), sent, Channel(), decoder=IgnoringOffsets()).message.tolist() == [1, 0] * 10


@pytest.mark.parametrize(
    "settings, labels",
    [
        ({"traces": [2, 4]}, ("fano traces=2", "summed traces=4")),
        ({"traces": [1, 2], "decoder": "summed"}, ("summed traces=1", "summed traces=2")),
        ({"decoder": [gpuseq.Decoder("fano", delta=1), "summed"]}, ("fano delta=1.0", "summed delta=2.0")),
        ({"code": ["CC1", "1"]}, ("CC1 decoder=fano", "1 decoder=bcjr")),
    ],
)
def test_the_sides_of_a_comparison_say_all_that_tells_them_apart(settings, labels):
    [found] = gpuseq.compare(**{"code": "CC1", "blocks": 20, "p": 0.01, "max_frames": 10} | settings)
    assert (found.first, found.second) == labels


def test_the_heading_of_a_comparison_leaves_out_what_its_sides_differ_in(cli):
    heading = cli("compare --code CC1 --blocks 20 --p 0.01 --traces 2,4 --max-frames 10").out.splitlines()[0]
    assert "traces 2" not in heading


def test_a_rate_on_letters_stands_beside_the_bits_of_a_letter(cli):
    line = "rate --code 1 --alphabet dna --bits 40 --p 0.001 --max-frames 20"
    [row] = cli(f"{line} --format json").json
    assert (row["rate"], row["bits_per_symbol"]) == (1, 2)
    assert 1 < row["air"] <= 2
    assert " bits_per_symbol  air " in cli(line).out


def test_the_information_of_uniform_inputs_does_not_bear_a_codes_name():
    [result] = gpuseq.run(code="CC1", blocks=10, p=0.01, measure="information", max_frames=10)
    assert (result.code, result.blocks, result.bits, result.length) == (
        "uniform",
        None,
        10,
        Code("CC1", blocks=10).symbols,
    )


@pytest.mark.parametrize("decoder, option", [("stack", "max_steps"), ("meet", "max_steps"), ("beam", "beam")])
def test_a_lack_of_memory_names_the_setting_that_takes_it(decoder, option):
    [point] = points_of(p=0.01, decoder=decoder, **{option: 10**6})
    with pytest.raises(InputError, match=f": lower --{option.replace('_', '-')}.*, or use --threads 1"):
        check_memory(point, 2, point.frame_memory)


def test_a_point_whose_default_bias_is_at_its_cap_opens_again(cli):
    [result] = gpuseq.run(code=RATE_ONE_TWELFTH, blocks=5, p=0.001, max_frames=5, output="a.h5")
    assert result.bias == 2
    assert gpuseq.load("a.h5")[0].id == result.id
    [released] = gpuseq.load(DATA / "whole_bias.h5")  # Its bias is stored as 2, and not as 2.0.
    assert (released.bias, released.frames) == (2, 5)


@pytest.mark.proof
@pytest.mark.parametrize(
    "settings, released",
    [
        ({"p": 0.08, "max_ins": 3, "max_del": 3}, ("a20d6ef3d682b6f8", 92, 290)),
        ({"p": 0.08, "max_ins": 4, "max_del": 3}, ("c28c73a6e17fdd15", 31, 100)),
        ({"p": 0.04, "max_ins": 3, "max_del": 3, "merge": 2, "decoder": "bcjr"}, ("a6a396cc7cb29a80", 75, 156)),
        ({"p": 0.01, "max_ins": 1, "code": "2,3,3,1,3,2,3,3,1,3", "blocks": 5}, ("8304e34cd1fe8b6d", 1, 1)),
    ],
)
def test_typed_drift_changes_keep_their_counts_under_rare_sampling(settings, released):
    job = {"code": "CC1", "blocks": 20, "decoder": "viterbi", "sampling": "rare", "max_frames": 200}
    [result] = gpuseq.run(**job | settings)
    assert (result.id, result.frame_errors, result.bit_errors) == released
