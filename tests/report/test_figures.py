"""Figures and tables that go into a paper."""

import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import gpuseq
from gpuseq.report.plot.chart import MOST_CURVES, Style
from gpuseq.report.plot.content import chart_of
from gpuseq.report.plot.overlay import read_overlay

NASTY = r"[a] \input{/no/file} 5% $x^2$ & #1_b ~ <Δ> } , é"
RUN = "run --code CC1,CC2,CC3 --p 0.0001,0.01,0.04 --max-frames 60 --max-steps 5000 -o r.h5"


def has_pgfplots():
    return (
        shutil.which("pdflatex") and not subprocess.run(["kpsewhich", "pgfplots.sty"], capture_output=True).returncode
    )


@pytest.mark.skipif(not has_pgfplots(), reason="needs pdflatex and pgfplots")
def test_latex_compiles_and_text_stays_text(cli):
    cli(RUN)
    cli("run --code CC1 --p 0.001 --sampling rare --max-frames 50 --max-steps 5000 -o r.h5")
    cli("rate --code 1 --p 0,0.02 --max-frames 5 -o air.h5")
    Path("theirs.csv").write_text(f'p,ber,label\n0.02,1e-3,"{NASTY}"\n')
    text = shlex.quote(NASTY)
    cli(
        f"plot r.h5 -o a.tex --overlay theirs.csv --title {text} --xlabel {text} --size 12x9cm" + f" --label {text}" * 3
    )
    cli("plot r.h5 -o b.tex --y effort --where code=CC1")
    cli("plot air.h5 -o c.tex --y air")
    Path("d.tex").write_text(cli("show r.h5 --format latex").out + cli("show r.h5 --history --format latex").out)
    cli("rank --code all:2,2 --blocks 20 --p 0.03 --precision 0.3 -o ranked.h5")
    cli("plot ranked.h5 -o f.tex")
    Path("e.tex").write_text(cli("compare --p 0.03 --max-steps 999,2000 --max-frames 9 --format latex").out)
    inputs = "\n\n".join(rf"\input{{{name}}}" for name in "abcdef")
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{pgfplots}}\begin{{document}}{inputs}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-2000:]
    assert Path("a.tex").read_text().count(r"\textbackslash{}input\{/no/file\} 5\% \$x") == 6


def test_a_table_for_latex(cli):
    cli("run --code CC1 --p 0,0.01 --max-frames 1000 -o r.h5")
    lines, [_, result] = cli("show r.h5 --format latex").out.splitlines(), gpuseq.load("r.h5")
    assert lines[3] == r"p & rate & frames & ber {[}95\%{]} & fer {[}95\%{]} \\"
    assert "$< " in lines[5]
    assert (
        rf"${1e3 * result.ber:.2f}\,[{1e3 * result.ber_low:.2f}, {1e3 * result.ber_high:.2f}] \times 10^{{-3}}$"
        in lines[6]
    )


def test_drawing_on_given_axes(cli):
    cli(RUN)
    axes = Figure().add_subplot()
    axes.plot([0.01, 0.5], [0.1, 0.2], label="mine")
    assert gpuseq.plot("r.h5", axes, y="fer", where="code=CC1", labels=["$ours"]) is axes
    ours = next(line for line in axes.lines if line.get_label() == "$ours")
    assert ours.get_xydata().tolist() == [[r.p_ins, r.fer] for r in gpuseq.load("r.h5", where="code=CC1") if r.fer]
    assert [text.get_text() for text in axes.get_legend().get_texts()][:2] == ["mine", "$ours"]
    assert axes.get_xlim()[1] >= 0.5
    axes.figure.savefig("mine.png")


def test_size_and_labels(cli):
    cli(RUN)
    cli("plot r.h5 -o a.png --size 3.5x3")
    assert imread("a.png").shape[:2] == (900, 1050)
    assert "CC1; CC2; CC3" in cli("plot r.h5 -o a.png --label one", status=2).err
    assert "width" in cli("plot r.h5 -o a.png --size 800x600", status=2).err


def test_bars_go_through_their_markers(cli):
    cli("run --code CC1 --blocks 20 --p 0.02,0.04 --seed 1,2,3 --max-frames 200 -o r.h5")
    bars = [bar for lines in gpuseq.plot("r.h5", x="p").collections for bar in lines.get_segments()]
    assert sorted(x for (x, _), _ in bars) == [0.02] * 3 + [0.04] * 3


@pytest.mark.parametrize("delta, label", [(2, "fano"), (3, "fano, Δ = 3")])
def test_a_title_has_only_what_every_curve_has(delta, label):
    results = gpuseq.run(code="CC1", blocks=20, p=[0.02, 0.04], decoder=["fano", "viterbi"], delta=delta, max_frames=99)
    chart, _ = chart_of(results, "fer", None, print)
    assert "Δ" not in chart.title
    assert [series.label for series in chart.series] == [label, "viterbi"]


def test_a_legend_calls_a_span_a_span():
    job = {"bits": 20, "length": 50, "p": [0.02, 0.04], "closing": 8, "decoder": "summed", "max_frames": 9}
    chart, _ = chart_of(gpuseq.run(code=["twoway:0", "random:0"], **job), "fer", None, print)
    assert [series.label for series in chart.series] == ["twoway:0, span = 8", "random:0, closing = 8"]


def test_a_race_is_drawn_as_a_list_with_only_the_fresh_value_of_its_leader(cli):
    ranked = cli("rank --code all:2,3 --blocks 20 --p 0.03 --precision 0.2 -o r.h5 --format json").json
    axes = gpuseq.plot("r.h5", output="r.png")
    assert [text.get_text() for text in axes.get_xticklabels()] == [row["code"] for row in ranked]
    assert [y for line in axes.lines[:2] for y in line.get_ydata()] == [row["fer"] for row in ranked]


def test_more_codes_than_curves_are_listed_as_far_as_their_names_fit(cli):
    results = gpuseq.run(code="all:2,3", blocks=20, p=0.03, max_frames=100)
    narrow = gpuseq.plot(results, y="fer", size="3x3")
    assert list(narrow.lines[0].get_ydata()) == sorted(result.fer for result in results)
    assert len(narrow.get_xticklabels()) == 20


def test_the_normal_approximation_stands_beside_the_bound():
    results = gpuseq.limit(length=40, bits=24, p=[0.02, 0.04], max_frames=300)
    bound, normal = gpuseq.plot(results, y="fer", normal=True, labels="bound").lines[:2]
    assert list(bound.get_ydata()) == [result.fer_bound for result in results]
    assert list(normal.get_ydata()) == [result.fer_normal for result in results]


def test_columns_and_their_order_are_chosen_in_every_format(cli):
    cli("run --code random:8..10 --bits 10 --length 30 --decoder summed --p 0.05,0.1 --max-frames 200 -o r.h5")
    rows = cli("show r.h5 --columns fer,code,p --sort -p,code --format json").json
    assert [(row["p"], row["code"]) for row in rows] == [(p, f"random:{n}") for p in (0.1, 0.05) for n in (8, 9, 10)]
    assert list(rows[0]) == ["fer", "code", "p"]
    assert cli("show r.h5 --columns code,rate --format csv").out.splitlines()[0] == "code,rate"
    assert cli("show r.h5 --columns rate,fer").out.splitlines()[1].split() == ["rate", "fer", "[95%]"]
    assert r"fer & fer\_high \\" in cli("show r.h5 --columns fer,fer_high --sort fer --format latex").out
    assert "did you mean 'frames'" in cli("show r.h5 --columns code,frams", status=2).err
    assert "field of --sort" in cli("show r.h5 --sort best", status=2).err


def test_curves_differ_without_their_colour():
    assert len({Style.of_curve(index)[1:] for index in range(MOST_CURVES)}) == MOST_CURVES


@pytest.mark.parametrize(
    "text",
    [
        "label,p,ber\nA,0.01,1e-5\nA,0.02,2e-4\n",
        '\ufeffsep=;\r\n"Curve";"p";"BER";\r\nA;0,02;2,00E-04;\r\nA;0,01;1,00E-05;\r\n;;;\r\n',
        "Figure 3, digitised\n\nlabel,p,ber\nA,0.01,1e-5\nＡ,0.02,2e-4\n",
        "# digitised\n0.01 1e-5\n0.02  2e-4\n",
        "p_ins\tp_del\tframes\tber\n0\t0.01\t5\t1e-5\n0\t0.02\t5\t2e-4\n0\t0.03\t5\t\n",
        "x, y\n1%, 0.00001\n2%, 0.0002\n",
    ],
)
def test_overlays_as_people_save_them(tmp_path, text):
    (tmp_path / "A.csv").write_bytes(text.encode())
    curves = read_overlay(tmp_path / "A.csv", "p", "ber")
    assert {label: [mark[:2] for mark in marks] for label, marks in curves.items()} == {
        "A": [(0.01, 1e-5), (0.02, 2e-4)]
    }


def test_an_overlay_with_a_column_for_each_curve(tmp_path):
    (tmp_path / "a.csv").write_text("p,Davey,Briffa\n0.01,1e-3,\n0.02,1e-2,1e-4\n")
    curves = read_overlay(tmp_path / "a.csv", "p", "ber")
    assert {label: len(marks) for label, marks in curves.items()} == {"Davey": 2, "Briffa": 1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p,fer\n0.01,0.1\n", "shows ber"),
        ("p,ber\n0.01,x\n", "line 2"),
        ("p,ber\n0.01,1e-3\n# a comment\n#REF!,2e-3\n0.03,3e-3\n", "line 4, column p"),
        ("p,ber\n0,01,0,1\n", "4 columns"),
        ("", "two numbers"),
    ],
)
def test_a_wrong_overlay_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(gpuseq.InputError, match=cause):
        read_overlay(tmp_path / "a.csv", "p", "ber")


@pytest.mark.parametrize("header", ["# p ber fer", "#p,ber,fer", "# from a paper\n# p\tBER\tFER\n# (its table 2)"])
def test_an_overlays_header_may_be_a_comment(tmp_path, header):
    (tmp_path / "theirs.txt").write_text(f"{header}\n0.01 0.002 0.2\n0.02 0.01 0.6\n")
    assert [[mark.y for mark in marks] for marks in read_overlay(tmp_path / "theirs.txt", "p", "fer").values()] == [
        [0.2, 0.6]
    ]


def test_two_codebooks_with_one_file_name_are_two_curves(cli):
    for folder, words in (("a", "000\n111\n"), ("b", "001\n110\n")):
        Path(folder).mkdir()
        Path(folder, "words.txt").write_text(words)
        cli(f"run --code codebook:{folder}/words.txt --bits 20 --p 0.05,0.1 --max-frames 50 -o r.h5")
    labels = gpuseq.plot(gpuseq.load("r.h5")).get_legend_handles_labels()[1]
    assert len({label for label in labels if label.startswith("codebook:words.txt #")}) == 2
    assert cli("show r.h5").out.count("codebook:words.txt #") == 4
