from pathlib import Path

import pytest

import gpuseq

RUN = {
    "--p 1.5": "p_ins is 1.5",
    "--p -0.1": "from 0 to 1",
    "--p 0.5": "p_ins + p_del",
    "--p nan": "finite",
    "--p 1e-30": "at least 1e-12",
    "--p 0,01": "ambiguous",
    "--p abc": "not a number",
    "--p ''": "empty",
    "": "no channel",
    f"--p 0.01 --seed {'9' * 5000}": "at most 100 digits",
    "--p 0.01 --code 189,133": "189 of code '189,133' is not octal",
    "--p 0.01 --code 54,60": "left:54,60",
    "--p 0.01 --code CC4": "unknown code",
    "--p 0.01 --code ''": "unknown code",
    "--p 0.01 --code lbs:7,5": "did you mean 'lsb'",
    "--p 0.01 --code 1,15/13": "recursive",
    "--p 0.01 --code codes/mine.json": "--code-file",
    "--p 0.01 --code tb:171,133": "tail-biting",
    "--p 0.01 --tail-biting": "tail-biting codes are not supported",
    "--p 0.01 --code '7,5;3'": "differ in length",
    "--p 0.01 --code 7,0": "all 0",
    f"--p 0.01 --code {2**64 + 1:o},1": "65 bits",
    "--p 0.01 --code random:1": "--bits K and --length N",
    "--p 0.01 --code random:1 --bits 200 --length 100": "bits is 200",
    "--p 0.01 --code CC2 --bits 100 --length 110": "sends 318 symbols",
    "--p 0.01 --puncture 10,11": "3 patterns",
    "--p 0.01 --puncture 10,10,10": "sends nothing",
    "--p 0.01 --blocks 0": "blocks is 0",
    "--p 0.01 --blocks 1e9": "100,000",
    "--p 0.01 --blocks 2.5": "whole number",
    "--p 0.01 --merge 4 --decoder fano --max-ins 3": "branch table",
    "--p 0.01 --max-drift 1e5 --blocks 1000": "tail table",
    "--p-ins 0.9999": "drift window",
    "--p 0.01 --traces 9 --decoder fano": "summed takes up to 32",
    "--p 0.01 --traces 0": "traces is 0",
    "--p 0.01 --traces 33 --decoder summed": "1 to 32",
    "--p 0.01 --decoder fanno": "did you mean 'fano'",
    "--p 0.01 --decoder viterbi --alphabet dna": "viterbi does not support the dna alphabet",
    f"--p 0.01 --decoder viterbi --code {2**40 + 1:o},{2**41 - 1:o}": "PiB",
    "--p 0.01 --delta 0": "delta is 0",
    "--p 0.01 --max-ins 15": "max_ins + max_del",
    "--p 0.01 --max-frames 0": "max_frames is 0",
    "--p 0.01 --max-frames 1e14": "10,000,000,000,000",
    "--p 0.01 --max-frames 1e999999999": "number",
    "--p 0.01 --precision 0": "precision",
    "--p 0.01 --stop-on bar": "did you mean 'ber'",
    "--p 0.01 --max-time soon": "not a duration",
    "--p 0.01 --threads 0": "threads is 0",
    "--p 0.01 --seed -1": "seed is -1",
    "--p 0.01 --shard 7/7": "0/7 to 6/7",
    "--p 0.01 --format xml": "unknown format",
    "--p 0.01 --max-frame 5": "--max-frames",
    "--p 0.01 --reads r.txt": "--centers",
    "--p 0.01 --cluster slurn": "did you mean 'slurm'",
    "missing.toml": "cannot read missing.toml",
    f"--p {','.join(['0.01'] * 400)} --seed {','.join(map(str, range(400)))}": "160,000 points",
}
CAMPAIGNS = {
    "max_erors = 5": "unknown key 'max_erors': did you mean 'max_errors'?",
    "[[curve]]\ntrace = 2": "curve 1: unknown key 'trace': did you mean 'traces'?",
    "[[curve]]\nthreads = 2": "move it above",
    "[cluster]\nqueu = 'a'": "did you mean 'queue'",
    "[cluster]\nkind = 'slurm'\nqueue = 'a; touch x'": "job script",
    "tail_biting = true": "tail-biting",
    "p = [0.01": "not a TOML",
    "p = true": "not a number",
    "p = {a = 1}": "not a number",
    "code = 5.5": "unknown code",
    "max-frames = 1\nmax_frames = 2": "twice",
    "curve = 3": "curve",
    f"seed = {'9' * 5000}": "digits",
    f"seed = 0x{'f' * 5000}": "digits",
    ".".join("a" * 30_000) + " = 1": "16 dotted parts",
    "[" + " . ".join(['"a"'] * 30_000) + "]": "16 dotted parts",
    "x = {" + ".".join("a" * 30_000) + " = 1}": "16 dotted parts",
    "seed = " + "[" * 300 + "]" * 300: "nested",
    "decoder = 'os:abort'": "only by its entry point",
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "r.h5"
    gpuseq.run(p=0.01, max_frames=5, output=path)
    return path


def assert_refused(cli, line, cause):
    done = cli(line, 2, unknown_option="--max-frame " in line)
    assert cause in done.err
    assert done.err.count("\n") == 1
    assert not done.out


@pytest.mark.parametrize(("options", "cause"), RUN.items(), ids=[options[:50] for options in RUN])
def test_run_refuses_in_one_line_and_touches_nothing(cli, saved, options, cause):
    before = saved.read_bytes()
    assert_refused(cli, f"run -o {saved} {options}", cause)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(("text", "cause"), CAMPAIGNS.items(), ids=[text[:30] for text in CAMPAIGNS])
def test_campaign_files(cli, text, cause):
    Path("c.toml").write_text(text)
    assert_refused(cli, "run c.toml --p 0.01" if not text.startswith("p =") else "run c.toml", cause)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run --p 0.01 -o nowhere/r.h5", "does not exist"),
        ("run --p 0.01 --keep-frames", "-o FILE.h5"),
        ("show absent.h5", "No such file"),
        ("show .", "no .h5 files"),
        ("plot {} -o figure.jpg", ".png, .svg, .pdf or .tex"),
        ("plot {} -o figure.png --y bre", "did you mean 'ber'"),
        ("replay {} --point zz --frame 1", "no points have an id"),
        ("replay {} --frame -1", "frame is -1"),
        ("reproduce memry", "did you mean 'memory'"),
        ("cutoff --shape 3", "two numbers"),
        ("cutoff --shape 12,4", "the limit is 22"),
        ("cutoff --alpha -1", "alpha"),
        ("estimate --reads r.txt", "--centers"),
        ("frobnicate", "No such command"),
    ],
)
def test_other_commands(cli, saved, line, cause):
    assert_refused(cli, line.format(saved), cause)


def test_control_characters_do_not_reach_the_terminal(cli):
    assert "\x1b" not in cli("show '\x1b[31mred.h5'", 2).err


def test_arrays_are_checked():
    code, channel = gpuseq.Code("CC1", 3), gpuseq.Channel(0.01, 0.01)
    for call in (
        lambda: gpuseq.encode(code, [0, 1]),
        lambda: gpuseq.encode(code, [0, 1, 2]),
        lambda: gpuseq.encode(code, [0, 1, 0.5]),
        lambda: gpuseq.encode(code, "010"),
        lambda: gpuseq.transmit([[0, 1]], channel),
        lambda: gpuseq.decode(code, [0, 1, 256], channel),
        lambda: gpuseq.decode(code, [0, 1], channel, offset=[0]),
        lambda: gpuseq.run(p=0.01, max_frame=3),
    ):
        with pytest.raises(gpuseq.InputError):
            call()
