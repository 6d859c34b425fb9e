"""A results file fit for a referee: --where, the history, the campaign that repeats it, and replay's metrics."""

import math
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.results.results_file import counts_agree
from tests import reference
from tests.helpers import DATA, counts

GRID = "run --code 171,133 --code CC1 --blocks 20 --decoder fano,viterbi --p 0.01,0.1 --max-frames 20 -o r.h5"


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("decoder=fano", 4),
        ("decoder=fano --where 'p_ins<0.1'", 2),
        ("'decoder != FANO and p >= 1e-1'", 2),
        ("code=171,133", 4),
        ("code=cc1,cc2,p_del=1%", 2),
        ("delta=none", 4),
        ("'delta<9'", 4),
        ("bursts=no --where frames=20,30", 8),
    ],
)
def test_where(cli, where, count):
    cli(GRID)
    assert len(cli(f"show r.h5 --where {where} --format json").json) == count


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("decodr=fano", "did you mean"),
        ("p_ins", "quotes"),
        ("'code<3'", "text"),
        ("p=x", "not a number"),
        ("p=1", "none of"),
    ],
)
def test_a_wrong_condition_is_refused(cli, where, cause):
    cli(GRID)
    assert cause in cli(f"merge r.h5 -o new.h5 --where {where}", status=2).err
    assert not Path("new.h5").exists()


def test_dropping_a_point(cli):
    mistake, *rest = cli(f"{GRID} --keep-frames --format json").json
    assert counts(cli(f"merge r.h5 -o new.h5 --where id!={mistake['id'][:6]} --format json").json) == counts(rest)
    assert len(list(Path("new.h5.frames").iterdir())) == 7
    assert "keeps its 1 other" in cli(f"merge r.h5 -o r.h5 --where id!={mistake['id'][:6]}").err


def test_the_history_names_each_run(cli):
    cli("run --p 0.01 --max-frames 10 -o r.h5")
    cli("run --p 0.01,0.02 --max-frames 20 -o r.h5")
    cli("merge r.h5 -o new.h5")
    rows = cli("show new.h5 --history --format json").json
    assert [row["command"].split()[3] for row in rows] == ["0.01", "0.01,0.02", "0.01,0.02"]
    assert all(row["gpuseq"] == gpuseq.__version__ and row["date"] and row["build"] for row in rows)
    assert f"gpuseq {gpuseq.__version__}" in cli("show new.h5").err


def repeated(cli, name):
    Path("again.toml").write_text(cli(f"show {name} --format campaign").out)
    cli("run again.toml -o fresh.h5")
    before, after = gpuseq.load(name), gpuseq.load("fresh.h5")
    assert all(counts_agree(new.tally, old.tally) for old, new in zip(before, after, strict=True))
    return [[row | {"stopped_by": None} for row in counts(results)] for results in (before, after)]


def test_the_campaign_of_a_file_repeats_its_counts(cli, lab):
    Path("model.json").write_text(cli("estimate --reads reads.txt --centers centers.txt --format json").out)
    small = "--code CC1 --blocks 30"
    for command in (
        f"run {small} --p 0.02,0.05 --max-errors 5 -o a.h5",
        f"run {small} --p 0.02 --max-errors 30 -o a.h5",
        *(f"run {small} --p 0.03 --max-errors 30 --shard {index}/3 -o s{index}.h5" for index in (0, 2)),
        *(f"run {small} --p 0.04 --max-frames 31 --shard {index}/2 -o t{index}.h5" for index in (0, 1)),
        f"run {small} --p 0.02 --assume-p-sub 0.1 --coverage nbinom:2,3 --offset fixed --seed 9 --max-frames 9 -o a.h5",
        f"run {small} --p 0.001 --sampling rare --stop-on ber --max-frames 300 -o a.h5",
        "run --code 171,133 --puncture 11,10 --merge 2 --blocks 30 --p-del 0.01 --ml-bound --max-frames 50 -o a.h5",
        "run --code-file code.json --channel-model model.json --traces 3 --max-frames 9 -o a.h5",
        "run --reads reads.txt --centers centers.txt --bits 80 --traces 2 -o a.h5",
        f"compare {small} --p 0.02 --decoder fano,summed --assume-p 0.01 --max-frames 70 -o a.h5",
        f"compare {small} --p 0.02 --assume-p 0.1,0.02 --max-frames 70 -o a.h5",
        f"rate {small} --p 0.02 --max-frames 10 -o a.h5",
        "merge a.h5 s0.h5 s2.h5 t0.h5 t1.h5 -o all.h5 --where p_ins!=0.05",
    ):
        cli(command)
    before, after = repeated(cli, "all.h5")
    assert before == after
    assert len(after) == 11
    assert Path("again.toml").read_text().count("shard =") == 2


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("format*.h5")))
def test_the_campaign_of_a_released_file_repeats_its_counts(cli, name):
    cli(f"merge {DATA / name} -o old.h5 --where reads=none,sampling=plain")
    before, after = repeated(cli, "old.h5")
    unrecorded = dict.fromkeys(["gmi", "gmi_low", "gmi_high"])  # these files do not have its counters
    assert before == [row | unrecorded for row in after]


def test_the_campaign_of_an_earlier_revision_gives_todays_point(cli):
    cli(f"merge {DATA / 'format2.h5'} -o old.h5 --where sampling=rare")
    shown = cli("show old.h5 --format campaign")
    Path("again.toml").write_text(shown.out)
    for before, after in zip(gpuseq.load("old.h5"), gpuseq.run("again.toml"), strict=True):
        assert (before.revision, after.revision, after.frames) == (0, 1, before.frames)
        assert after.id in shown.err


def test_curves_may_not_name_shards_that_overlap(cli):
    Path("c.toml").write_text('p = 0.01\n[[curve]]\nshard = "0/2"\n[[curve]]\nshard = "2/4"\n')
    assert "overlap" in cli("run c.toml", status=2).err


def test_replay_tells_search_errors_from_those_of_any_decoder(cli):
    [row] = cli(
        "run --code CC1 --blocks 12 --p 0.04 --p-sub 0.02 --delta 6 --ml-bound --max-errors 30 -o r.h5 --format json"
    ).json
    [result], causes = gpuseq.load("r.h5"), []
    for number in result.failures:
        frame = cli(f"replay r.h5 --frame {number} --format json").json
        sent, trace, message, decoded = (
            np.array(list(map(int, text.replace("?", "0"))))
            for text in (frame["sent"], *frame["traces"], frame["message"], frame["decoded"])
        )
        rival = sent ^ gpuseq.encode(result.point.code, message ^ decoded, offset="none")
        for name, word in (("sent_metric", sent), ("decoded_metric", rival))[: 2 - frame["gave_up"]]:
            exact = reference.lattice(result.point.nominal, tuple(word.tolist()), tuple(trace.tolist()))
            assert frame[name] == pytest.approx(math.log2(exact), abs=1e-4)
        causes.append(frame["cause"])
    assert causes.count("search") > 0
    assert row["ml_errors"] <= causes.count("ml") < len(causes)
