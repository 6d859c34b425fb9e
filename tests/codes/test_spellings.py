"""A setting is what it means, however it is spelt."""

import pytest

import gpuseq

RUN = "run --blocks 20 --max-frames 30"


def curves(results):
    return [len(line.get_xdata()) for line in gpuseq.plot(results, y="fer").lines if line.get_linestyle() != "None"]


@pytest.mark.parametrize(
    ("field", "first", "second", "rest"),
    [
        ("code", "171,133", "lsb:117,155", ""),
        ("code", "CC1", "1,1+D,1+D", ""),
        ("puncture", "101,110", "101101,110110", "--code 171,133"),
        ("puncture", "101,110", "[1 1 0 1 1 0]", "--code 171,133"),
        ("coverage", "poisson:2", "Poisson: 2.0", ""),
        ("decoder", "bcjr_product", "BCJR-product", "--code CC1"),
    ],
)
def test_a_second_spelling_neither_relabels_nor_splits_a_curve(cli, field, first, second, rest):
    cli(f"{RUN} {rest} --{field} '{first}' --p 0.11,0.12,0.13 --max-steps 50 -o r.h5")
    cli(f"{RUN} {rest} --{field} '{second}' --p 0.12,0.14 --max-frames 40 --max-steps 50 -o r.h5")
    cli(f"{RUN} {rest} --{field} '{second}' --p 0.15 --max-steps 50 -o other.h5")
    for spelling in (first, second):
        rows = cli(f"show r.h5 other.h5 --where '{field}={spelling}' --format json").json
        assert [row[field] for row in rows] == [first] * 5
    assert curves(["r.h5", "other.h5"]) == curves([*gpuseq.load("r.h5"), *gpuseq.load("other.h5")]) == [5]
    cli(f"show r.h5 --where '{field}!={second}'", 2)


def test_other_taps_stay_apart_and_a_kept_name_is_said(cli):
    cli(f"{RUN} --code 171,133 --code 135,171 --p 0.1 --max-steps 50 -o r.h5")
    assert "lsb:117,155 is the same as 171,133" in cli(f"{RUN} --code lsb:117,155 --blocks 9 --p 0.1 -o r.h5").err
    assert [result.code for result in gpuseq.load("r.h5", where="code=lsb:117,155")] == ["171,133"] * 3


def test_a_code_file_a_full_pattern_and_a_padded_seed_name_the_same_code(cli):
    cli(f"{RUN} --code 7,5 --p 0.1 -o r.h5")
    cli(f"{RUN} --code 7,5 --puncture 11,11 --p 0.11 -o r.h5")
    with open("m.txt", "w") as file:
        file.write("0" * 20 + "\n")
    cli("encode m.txt --code lsb:7,5 --code-file c.json")
    cli("run --code-file c.json --offset random --p 0.1,0.12 --max-frames 40 -o r.h5")
    assert [(result.code, result.blocks, result.puncture) for result in gpuseq.load("r.h5")] == [("7,5", 20, None)] * 3
    for seed, p in (("1", 0.1), ("001", 0.2)):
        cli(f"run --code random:{seed} --bits 9 --length 30 --p {p} --max-frames 5 -o s.h5")
    assert [result.code for result in gpuseq.load("s.h5", where="code=random:01")] == ["random:1"] * 2


def test_a_path_is_not_called_a_recursive_code(cli):
    assert "--code-file" in cli("run --code codes/mine.txt --p 0.1", 2).err
    assert "recursive" in cli("run --code 1,5/7 --p 0.1", 2).err
