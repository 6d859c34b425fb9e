"""A plot puts each point where it belongs, and says which it leaves out."""

import re
from pathlib import Path

import pytest

import gpuseq
from tests.plugins import Flips, Zeros

SHORT = {"code": "CC1", "blocks": 20, "max_frames": 200, "threads": 1}


def curves(axes):
    return [list(line.get_xdata()) for line in axes.lines if line.get_linestyle() != "None"]


@pytest.fixture(scope="module")
def flips():
    chances = (0.1, 0.15, 0.2)
    return gpuseq.run(**SHORT, curve=[{"channel": Flips(chance), "assume_p_sub": chance / 2} for chance in chances])


def test_a_users_channel_runs_along_its_own_setting_in_one_curve(flips):
    for x in (None, "chance", "channel.chance"):
        axes = gpuseq.plot(flips, x=x)
        assert curves(axes) == [[0.1, 0.15, 0.2]]
        assert axes.get_xlabel() == "chance of the channel"


def test_an_assumed_probability_never_passes_for_the_true_one(flips):
    with pytest.raises(gpuseq.InputError, match="assume_p_sub"):
        gpuseq.plot(flips, x="p_sub")
    beliefs = gpuseq.run(**SHORT, channel=Flips(0.15), assume_p=[0.01, 0.02], assume_p_sub=0.1)
    assert curves(axes := gpuseq.plot(beliefs)) == [[0.01, 0.02]]
    assert axes.get_xlabel().startswith("assumed")
    notes = []
    axes = gpuseq.plot([*flips, *gpuseq.run(**SHORT, p_sub=[0.1, 0.2])], x="p_sub", note=notes.append)
    assert curves(axes) == [[0.1, 0.2]]
    assert notes == ["warning: 3 point(s) of summed on flips are left out: they have no known p_sub"]


def test_a_decoder_without_steps_is_named_when_effort_is_drawn():
    notes = []
    gpuseq.plot(gpuseq.run(**SHORT, p=0.05, decoder=["fano", Zeros()]), y="effort", note=notes.append)
    assert len(notes) == 1
    assert "of zeros are left out" in notes[0]


@pytest.mark.parametrize(("name", "values", "scale"), [("max_steps", [30, 300], "log"), ("max_ins", [0, 1], "linear")])
def test_any_numeric_setting_is_an_axis(name, values, scale):
    results = gpuseq.run(**SHORT, p=0.05, **{name: values})
    axes = gpuseq.plot(results, x=name.replace("_", "-"))
    assert curves(axes) == [values]
    assert axes.get_xscale() == scale
    with pytest.raises(gpuseq.InputError, match="no point has a number"):
        gpuseq.plot(results, x="tail")


def test_bars_in_a_tex_file_stand_at_their_x(cli):
    cli("run --code CC1 --blocks 20 --p 0.02,0.04 --seed 1,2,3 --max-frames 200 -o r.h5")
    cli("plot r.h5 -o r.tex")
    assert sorted(re.findall(r"axis cs:([^,]+),", Path("r.tex").read_text())) == ["0.02"] * 6 + ["0.04"] * 6


def test_labels_have_mathematics_only_when_asked(cli):
    cli("run --code CC1 --blocks 20 --p 0.02,0.04 --max-frames 200 -o r.h5")
    cli(r"plot r.h5 -o r.tex --math --xlabel '50% of $P_d$, \$' --label '$\Delta_1$'")
    assert r"xlabel={50\% of $P_d$, \$}" in (text := Path("r.tex").read_text())
    assert r"{$\Delta_1$}" in text
    for math in (False, True):
        axes = gpuseq.plot("r.h5", output="r.png", title="$x^2$", labels="$y_1$", math=math)
        assert [text.get_parse_math() for text in (axes.title, *axes.figure.legends[0].get_texts()[:1])] == [math] * 2
    assert "partner" in cli("plot r.h5 -o r.png --math --title '$x'", 2).err
    assert "cannot typeset" in cli(r"plot r.h5 -o r.png --math --title '$\nosuch$'", 2).err


def test_tables_have_the_interval_of_fer_and_no_nu_without_a_trellis(cli):
    [row] = cli("run --code CC1 --blocks 20 --p 0.04 --max-frames 200 -o r.h5 --format json").json
    assert f"{row['fer']:.2e} [{row['fer_low']:.2e}, {row['fer_high']:.2e}]" in cli("show r.h5").out
    assert row["nu"] > 1
    for options in ("--coverage poisson:3", "--traces 30", "--code random:0 --bits 80 --length 160"):
        assert "nu" not in cli(f"run --decoder summed --p 0.01 --max-frames 3 {options}").out.split()
    assert gpuseq.run(decoder="summed", p=0.01, coverage="poisson:3", max_frames=3)[0].nu is None


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("p", [0.001, 0.01, 0.02])
def test_a_single_point_and_its_cutoff_are_drawn_without_a_warning(p):
    low, high = gpuseq.plot(gpuseq.run(**SHORT, p=p)).get_xlim()
    assert low < p < high


@pytest.fixture(scope="module")
def crowded():
    return gpuseq.run(**SHORT | {"code": ["CC1", "CC2", "CC3"]}, p=[0.01, 0.03, 0.05], traces=[1, 2, 3], max_steps=500)


@pytest.mark.parametrize("size", [None, "8.8x7cm", "5x4cm"])
def test_no_text_of_a_crowded_figure_is_cut_or_covers_the_legend(crowded, size):
    axes = gpuseq.plot(
        crowded, size=size, title="A long title, which is wider than one column of a journal's page " * 2
    )
    (figure := axes.figure).draw_without_rendering()
    legend, *others = (part.get_window_extent() for part in (*figure.legends, axes.title, axes.xaxis.label, axes))
    for box in (legend, *others, axes.yaxis.label.get_window_extent()):
        assert figure.bbox.padded(1).contains(box.x0, box.y0)
        assert figure.bbox.padded(1).contains(box.x1, box.y1)
    assert not any(legend.overlaps(box) for box in others)


def test_the_range_of_an_axis_is_the_users_or_else_a_sensible_one(crowded, tmp_path):
    axes = gpuseq.plot(crowded, y="fer", xlim="0.02,auto", ylim=(1e-4, 0.5), output=tmp_path / "a.tex")
    assert axes.get_ylim() == (1e-4, 0.5)
    assert axes.get_xlim()[0] == 0.02
    assert axes.get_xlim()[1] > 0.05
    assert "ymin=0.0001, ymax=0.5" in (tmp_path / "a.tex").read_text()
    bottom, top = gpuseq.plot(crowded, y="fer").get_ylim()
    assert 1e-5 < bottom < 1 / 200
    assert top < 1.5
    for limits, cause in (("0,1", "logarithmic"), ("1,0.1", "--ylim"), ("1e-30,1e-29", "no point")):
        with pytest.raises(gpuseq.InputError, match=cause):
            gpuseq.plot(crowded, ylim=limits)
