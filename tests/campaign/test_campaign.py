import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.campaign import tasks
from gpuseq.decoders.fano import cpu as fano
from gpuseq.measurements.rates import Sums, error_rate
from gpuseq.model.measurement import is_checkpoint
from gpuseq.model.tally import Tally
from gpuseq.results.results_file import read_results
from gpuseq.settings.points import point_of
from gpuseq.support import machine
from tests.helpers import counts, records, tally_of

HARD = {"code": "CC1", "blocks": 60, "p": 0.03, "max_steps": 300}  # a fifth of its frames give up
SPAWN = multiprocessing.get_context("spawn")
RULES = [
    {"max_frames": 777},
    {"max_errors": 150},
    {"max_errors": 150, "stop_on": "ber_finished"},
    {"precision": 0.1},
    {"precision": 0.15, "stop_on": "ber"},
    {"precision": 0.15, "stop_on": "ber_finished"},
    {"precision": 5},
    {"precision": 0.01, "max_errors": 40, "max_frames": 10**6},
]


def first_frame_that_meets(rule):
    point = point_of(Code("CC1", 60), Channel(0.03, 0.03), 1, Decoder(max_steps=300))
    batch, tally, name = records(point, 3000), Tally(), rule.get("stop_on", "fer")
    for frame in range(len(batch)):
        tally += tally_of(batch[frame : frame + 1], range(frame, frame + 1))
        sums = Sums.of(tally, name, 60)
        rate, low, high = error_rate(point, tally, name)[:3]
        precise = sums.wrong_frames >= 20 and (high - low) / 2 <= rule.get("precision", 0) * rate
        precise &= name != "ber" or is_checkpoint(tally.frames)
        if precise or sums.wrong_frames == rule.get("max_errors") or tally.frames == rule.get("max_frames"):
            return tally
    raise AssertionError("the rule is never met")


@pytest.mark.parametrize("rule", RULES)
def test_a_point_stops_at_the_exact_frame_however_the_work_is_split(rule):
    expected = first_frame_that_meets(rule)
    with ThreadPoolExecutor(3) as executor:
        for way in ({"threads": 1}, {"threads": 3, "batch": 7}, {"batch": 5000}, {"executor": executor}):
            [result] = gpuseq.run(**HARD, **rule, **way)
            assert result.tally == expected
            assert result.stopped_by in rule


@pytest.mark.proof
def test_processes_as_an_executor():
    job = {**HARD, "traces": "1,2", "max_errors": 100}
    with ProcessPoolExecutor(2, SPAWN) as executor:
        assert counts(gpuseq.run(**job, executor=executor)) == counts(gpuseq.run(**job))


def test_resuming_extending_and_adding_points(tmp_path):
    output = tmp_path / "results.h5"
    first = gpuseq.run(**HARD, max_errors=30, output=output)
    assert gpuseq.run(**HARD, max_errors=30, output=output) == first
    assert gpuseq.run(**HARD, max_frames=5, output=output)[0].frames == first[0].frames
    larger = {**HARD, "p": [0.03, 0.01], "max_errors": 90}
    assert counts(gpuseq.run(**larger, output=output)) == counts(gpuseq.run(**larger)) == counts(gpuseq.load(output))
    gpuseq.run(**HARD, seed=1, max_frames=5, output=output)
    assert len(gpuseq.load(output)) == 3


@pytest.mark.proof
def test_max_time_is_shared_between_points_and_a_resumed_run_equals_an_undisturbed_one(tmp_path):
    job = {"code": "CC1", "p": [0.01, 0.012, 0.014, 0.016], "output": tmp_path / "results.h5"}
    gpuseq.run(**job, max_frames=1)
    cut = gpuseq.run(**job, max_frames=10**12, max_time="3s")
    assert all(result.stopped_by == "max_time" and result.frames > 1 for result in cut)
    budget = max(result.frames for result in cut) + 10
    assert counts(gpuseq.run(**job, max_frames=budget)) == counts(
        gpuseq.run(**job | {"output": None}, max_frames=budget)
    )


@pytest.mark.proof
def test_default_rules_and_extreme_channels():
    [usual] = gpuseq.run(code="CC1", p=0.01)
    assert (usual.frame_errors, usual.stopped_by) == (100, "max_errors")
    [clean] = gpuseq.run(p=0, blocks=5, max_errors=10)
    assert (clean.frames, clean.ber, clean.stopped_by) == (10**6, 0, "max_frames")
    assert clean.ber_high == clean.fer_high == pytest.approx(3.689e-6, rel=1e-3)
    for hopeless in gpuseq.run(p=0.3, p_sub=0.5, decoder="fano,summed,viterbi", max_errors=10):
        assert hopeless.fer == 1
        assert hopeless.ber > 0.4


def test_campaign_file_with_curves_and_overrides(cli):
    text = 'code = "cc1"\r\nmax-frames\u00a0= "1e2"\r\np_ins = 0.02\r\n'
    text += "[[curve]]\r\np = [0.01, 0.02]\r\n[[curve]]\r\ncode = [7, 5]\r\nmax_frames = 1_0\r\n"
    Path("c.toml").write_bytes(b"\xef\xbb\xbf" + text.encode())

    def summary(options):
        return [
            (r["code"], r["p_ins"], r["p_del"], r["frames"]) for r in cli(f"run c.toml {options} --format json").json
        ]

    assert summary("") == [("CC1", 0.01, 0.01, 100), ("CC1", 0.02, 0.02, 100), ("7,5", 0.02, 0, 10)]
    assert summary("--p 0.005 --max-frames 3") == [("CC1", 0.005, 0.005, 3), ("7,5", 0.005, 0.005, 3)]


def test_json_has_the_promised_fields(cli):
    done = cli("run --code cc2 --p 1% --max-frames 1_00 --max-time 10m --ml-bound --format json")
    promised = """id code blocks decoder delta tail max_steps seed traces p_ins p_del p_sub rate frames frame_errors
        bit_errors gave_up ber ber_low ber_high ber_finished ber_finished_low ber_finished_high fer fer_low fer_high
        steps steps_se nu
        seconds frames_per_s backend stopped_by ml_errors ml_bound"""
    assert all(done.json[0][name] is not None for name in promised.split())
    assert "nothing will be saved" in done.err
    assert "back end" in done.err
    header, row = cli("run --p 0.01 --max-frames 100 --format csv").out.splitlines()
    assert header.split(",") == list(done.json[0])
    assert row.split(",")[1:4] == ["CC2", "300", "fano"]


def test_steps_and_their_standard_error():
    [result] = gpuseq.run(code="CC1", p=0.01, max_frames=500)
    steps = records(result.point, 500)["steps"]
    assert (result.steps, result.steps_se) == pytest.approx((steps.mean(), steps.std(ddof=1) / np.sqrt(500)))


@pytest.mark.parametrize(
    ("membership", "files", "slurm", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, "", 3),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, "", 2),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, "", 16),
        ("0::/", {}, "5", 5),
    ],
)
def test_usable_cores(tmp_path, monkeypatch, membership, files, slurm, expected):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert machine.usable_cores() == expected


def test_a_spent_budget_is_said_and_changes_nothing(cli):
    cli("run --p 0.01 --max-frames 500 -o r.h5")
    before = Path("r.h5").read_bytes()
    assert "already meet max_frames" in cli("run --p 0.01 --max-frames 100 -o r.h5").err
    Path("c.toml").write_text("p = 0.01\nmax_frames = 500")
    assert "before they met max_errors" in cli("run c.toml --max-errors 100 -o r.h5").err
    Path("old.h5").write_bytes(before)
    assert read_results(Path("r.h5")) == read_results(Path("old.h5"))


def test_the_tables_of_many_points_are_built_once(monkeypatch):
    built, prepare = [], fano.prepare
    monkeypatch.setattr(fano, "prepare", lambda point: built.append(point) or prepare(point))
    gpuseq.run(blocks=2000, p=np.linspace(0.001, 0.008, 16), seed=77, max_frames=30, batch=2)
    assert len(built) == 16


def test_whole_numbers_of_any_type_mean_the_same():
    channel = Channel(0.01, 0.01)
    exact = point_of(Code("CC1", 9), channel, 2, Decoder(delta=3.0, max_drift=20, max_ins=2), seed=4)
    loose = point_of(Code("CC1", 9.0), channel, 2.0, Decoder(delta=3, max_drift=20.0, max_ins=np.int8(2)), seed=4.0)
    assert loose.json == exact.json
    assert np.array_equal(records(loose, 5), records(exact, 5))
    assert np.array_equal(*(gpuseq.transmit(np.ones(500), channel, seed=seed)[0] for seed in (1, 1.0)))
    assert np.array_equal(*(gpuseq.encode(exact.code, np.ones(9), seed=seed) for seed in (1, 1.0)))
    for call in (lambda: Decoder(max_drift=2.5), lambda: Decoder("bcjrr"), lambda: gpuseq.run(p=0, seed=10**5000)):
        with pytest.raises(gpuseq.InputError):
            call()


def test_empty_clusters_have_messages_of_their_own():
    first, second = gpuseq.decode_clusters(Code("CC1", 4), [[], []], Channel())
    first.message[:] = 0
    assert second.message.tolist() == [-1] * 4


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=SPAWN)])
@pytest.mark.proof
def test_an_executors_tasks_are_called_off(kind):
    with kind(1) as executor:
        gpuseq.run(p=0.01, max_frames=1, executor=executor)
        gpuseq.run(code="CC3", p=0.2, max_steps=10**9, max_frames=10**5, batch=10**4, max_time=1, executor=executor)
        assert executor.submit(abs, -1).result(timeout=60) == 1  # the endless task would take hours


def test_workers_on_one_node_share_its_memory(monkeypatch):
    monkeypatch.setattr(tasks, "node_memory", lambda: 2**25)
    job = {"code": "CC2", "p": 0.01, "decoder": "viterbi", "max_frames": 1}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(8) as eight:
        assert gpuseq.run(**job, executor=one)[0].frames == 1
        with pytest.raises(gpuseq.InputError, match="each of 8"):
            gpuseq.run(**job, executor=eight)


def test_the_default_decoder_is_summed_above_three_traces_and_under_a_coverage_law():
    by_traces = gpuseq.run(p=0.03, traces=[2, 3, 4, 6], max_frames=40)
    assert [result.decoder for result in by_traces] == ["fano", "fano", "summed", "summed"]
    assert by_traces[-1].frame_errors == 0  # fano loses three frames in ten
    assert gpuseq.run(p=0.03, coverage="poisson:2", traces=2, max_frames=1)[0].decoder == "summed"
