"""Results as data frames and tables, the keywords that `help` lists, and a notebook under a real kernel."""

import inspect
import json
import sys

import nbclient
import nbformat
import pandas
import pytest

import gpuseq
from gpuseq.settings.declared import CAMPAIGN, PLAN
from tests.helpers import ROOT

JOB = {"code": "CC1", "blocks": 30, "max_frames": 2000}


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("run", {"p": 0.02}),
        ("compare", {"p": 0.02, "decoder": "fano,viterbi"}),
        ("threshold", {"target": 0.1, "stop_on": "fer", "precision": 0.3}),
        ("plan", {"p": 0.02}),
    ],
)
def test_a_data_frame_of_the_answers_equals_their_json(cli, command, settings):
    options = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in (JOB | settings).items())
    answers = getattr(gpuseq, command)(**JOB, **settings)
    [printed], [row] = cli(f"{command} {options} --format json").json, pandas.DataFrame(answers).to_dict("records")
    assert list(row) == list(printed)
    assert {
        name: row[name] for name in row if "second" not in name and name != "frames_per_s"
    }.items() <= printed.items()
    assert len(repr(answers[0])) < 250
    assert answers._repr_html_().count("<tr>") == 2


def test_a_name_stays_text_in_a_table(tmp_path):
    (file := tmp_path / "<script>.txt").write_text("00\n11\n")
    table = gpuseq.run(code=f"codebook:{file}", bits=8, p=0.02, max_frames=10)._repr_html_()
    assert "&lt;script&gt;" in table
    assert "<script>" not in table


def test_help_lists_every_keyword():
    assert set(inspect.signature(gpuseq.run).parameters) >= CAMPAIGN.keys() - {"format"}
    assert set(inspect.signature(gpuseq.plan).parameters) >= PLAN.keys() - {"format"}
    for function in (gpuseq.run, gpuseq.threshold, gpuseq.compare, gpuseq.rate, gpuseq.limit, gpuseq.plan):
        assert {"p", "max_frames", "output"} <= set(inspect.signature(function).parameters)
        assert "max_frames: " in function.__doc__
        assert "format" not in inspect.signature(function).parameters


def test_format_is_no_keyword_but_a_campaign_file_may_have_it(tmp_path):
    with pytest.raises(gpuseq.InputError, match="format"):
        gpuseq.run(p=0.01, max_frames=1, format="json")
    (tmp_path / "c.toml").write_text('p = 0.01\nformat = "json"')
    assert gpuseq.run(tmp_path / "c.toml", max_frames=1)[0].frames == 1


@pytest.mark.proof
def test_the_example_notebook_runs_and_shows_its_progress(tmp_path, monkeypatch):
    (folder := tmp_path / "kernels" / "python3").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "test", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    shown = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, cell, index):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, cell, index)

    notebook = nbformat.read(ROOT / "experiments" / "study.ipynb", 4)
    Client(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("points done" in html for html in shown)
    assert sum("<table" in output.get("data", {}).get("text/html", "") for output in outputs) >= 3
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]
