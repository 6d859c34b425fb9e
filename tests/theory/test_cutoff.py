import math

import pytest

import gpuseq
from gpuseq import Channel, Code, cutoff

CUTOFFS = {
    3: ("0.019222", "0.005757", "0.032604", "0.03818"),
    2: ("0.019958", "0.005838", "0.034581", "0.040838"),
    1: ("0.028542", "0.007287", "0.055108", "0.067841"),
}


@pytest.mark.parametrize("most", CUTOFFS)
def test_reference_cutoffs_to_their_last_digit(most):
    for (traces, p_sub), expected in zip([(1, 0), (1, 0.02), (2, 0), (3, 0)], CUTOFFS[most], strict=True):
        found = cutoff(traces=traces, p_sub=p_sub, max_ins=most, max_del=most)
        assert f"{found.p:.{len(expected) - 2}f}" == expected
        assert (found.sigma0, found.sigma1) == pytest.approx((-0.5, 0.5), abs=1e-8)


def test_without_indels_it_is_the_cutoff_of_the_symmetric_channel():
    p_sub = (1 - math.sqrt(1 - (2 ** (2 / 3) - 1) ** 2)) / 2  # 1 − log2(1 + 2·sqrt(p·(1 − p))) = 1/3
    below, above = (cutoff(channel=Channel(p_sub=p_sub + step)) for step in (-1e-6, 1e-6))
    assert (below.past_cutoff, above.past_cutoff, above.p) == (False, True, None)


def test_other_families():
    plain = cutoff().p
    assert cutoff((6, 2)).p == cutoff(Code("CC2", merge=2)).p > plain
    assert cutoff(alpha=0).p > cutoff(alpha=math.inf).p > plain > cutoff(alpha=2).p
    assert cutoff(Code("171,133", puncture="11,10")).p < cutoff("171,133").p < plain
    tied = cutoff(beta=0.5)
    assert tied.p_sub == tied.p / 2
    assert cutoff(p_sub=tied.p_sub).p == pytest.approx(tied.p)


@pytest.mark.parametrize("p", [0.003, 0.01, 0.017])
def test_measured_effort_is_under_the_bound(p):
    bound = cutoff(channel=Channel(p, p))
    [result] = gpuseq.run(p=p, max_frames=3000)
    assert 1 < result.steps / 306 < bound.effort_bound < math.inf
    assert bound.sigma0 + bound.sigma1 < 0
    assert bound.c3 == pytest.approx(6 / 13)


def test_the_bound_keeps_the_factor_of_the_lowest_metric():
    bound = cutoff(channel=Channel(0.01, 0.01))
    lowest = math.log2(0.01**9 * 28 / 2)  # 000 becomes 111111 only by six insertions and three deletions
    assert bound.c1 > 2 ** (-bound.sigma1 * lowest) * bound.c2


def test_command(cli):
    assert [round(row["p"], 6) for row in cli("cutoff --code CC1 --traces 1,2 --format json").json] == [
        0.019222,
        0.032604,
    ]
    [one_sided] = cli("cutoff --p-del 0.01 --format json").json
    assert one_sided["effort_bound"] is None
    assert "infinite" in one_sided["reason"]
    assert one_sided["p"] == cli("cutoff --shape 3,1 --one-sided del --format json").json[0]["p"]
    assert "past cutoff" in cli("cutoff --p 0.03").out
    assert cli("run --p 0.01,0.03 --max-frames 2").err.count("past cutoff") == 1
