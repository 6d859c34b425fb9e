import csv
import os
import pty
import subprocess
from pathlib import Path

import pytest

import gpuseq
from gpuseq.campaign.jobs.expansion import jobs_of
from gpuseq.report import curves
from gpuseq.report.paper import FIGURES, KEY, paper_values
from gpuseq.settings.parsing import Settings, campaign_curves, read_campaign
from gpuseq.support.resources import shipped
from tests.helpers import COMMAND, SHARED, needs_shared


def test_plots(cli):
    cli("run --code CC1 --code CC2 --p 0,0.001,0.01,0.04 --max-frames 60 --max-steps 5000 -o r.h5")
    assert "left out" in cli("plot r.h5 -o ber.svg --title '$\\bad{$ [red]'").err
    picture = Path("ber.svg").read_text()
    assert all(text in picture for text in ("CC1", "CC2", "upper bound", "cutoff", "gave up", "$\\bad{$ [red]"))
    for quantity, name, start in (
        ("effort", "a.png", b"\x89PNG"),
        ("nu", "b.pdf", b"%PDF"),
        ("fer", "c.PNG", b"\x89PNG"),
    ):
        cli(f"plot r.h5 -o {name} --y {quantity}")
        assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("grid", "axis", "labels"),
    [
        ({"p": "0.01,0.02,0.03", "traces": "1,2"}, "p", ["1 trace", "2 traces"]),
        ({"p": "0.01,0.02", "decoder": "fano,viterbi"}, "p", ["fano", "viterbi"]),
        ({"p": 0.01, "p_sub": "0.01,0.02"}, "p_sub", [""]),
        ({"p_ins": "0.01,0.02,0.03", "p_del": "0.01,0.05"}, "p_ins", ["Pd = 0.01", "Pd = 0.05"]),
        ({"p": 0.01, "traces": "1,2,3", "decoder": "summed"}, "traces", [""]),
    ],
)
def test_one_curve_for_whatever_differs(grid, axis, labels):
    found = curves.group_curves(gpuseq.run(code="CC1", blocks=10, max_frames=1, **grid), None)
    assert (found.axis, list(found.members)) == (axis, labels)


def test_the_campaigns_cover_all_121_points_of_the_paper():
    covered = set()
    for figure in FIGURES:
        for job in jobs_of(
            campaign_curves(read_campaign(shipped("experiments") / f"{figure}.toml"), Settings()), print
        ):
            covered.add(
                (
                    figure,
                    job.point.code.name,
                    job.point.decoder.name,
                    job.point.traces,
                    *vars(job.point.nominal).values(),
                )
            )
    assert covered == set(paper_values())
    assert len(covered) == 121


@needs_shared
def test_the_papers_values_are_copied_right():
    with open(SHARED / "paper" / "figures.csv") as file:
        rows = list(csv.DictReader(file))
    theirs = {
        (r["figure"], r["code"], r["decoder"], *(float(r[key]) for key in KEY[2:])): float(r["value"]) for r in rows
    }
    assert paper_values() == pytest.approx(theirs, rel=1e-5)


@pytest.mark.proof
def test_reproduce_resumes(cli):
    for frames in (20, 50):
        rows = cli(f"reproduce one-sided --max-frames {frames} -o out --format json").json
        assert len(rows) == 28
        assert {row["frames"] for row in rows} == {frames}
    assert rows[4]["ratio"] == rows[4]["ours"] / 0.00888
    assert sorted(os.listdir("out")) == ["one-sided.png", "results.h5"]


@pytest.mark.proof
def test_the_figures_of_effort_do_not_stop_by_the_rule_of_the_error_rates(cli, monkeypatch):
    monkeypatch.setattr("gpuseq.report.paper.FIGURES", {name: FIGURES[name] for name in ("traces", "effort-1")})
    monkeypatch.setattr("gpuseq.campaign.jobs.sampling._earlier_choice", lambda job, _: job.point.traces == 2)
    rows = cli("reproduce --max-frames 150 -o out --format json").json
    rates, efforts = ([row for row in rows if row["figure"] == name] for name in ("traces", "effort-1"))
    assert len(rates) == 26
    assert {row["id"] for row in rates} & {row["id"] for row in efforts}
    assert {row["frames"] for row in efforts} == {150}


def test_a_terminal_gets_a_live_table():
    gpuseq.run(p=0.01, max_frames=1)
    terminal, line = pty.openpty()
    command = [*COMMAND, "run", "--p", "0.01", "--max-frames", "1e12"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=line, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ) as process:
        os.close(line)
        shown = b""
        while shown.count(b"frames/s") < 3:
            shown += os.read(terminal, 4096)
        process.terminate()
    os.close(terminal)
    assert b"\x1b[" in shown
    assert b"left" in shown
