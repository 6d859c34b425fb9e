"""LDPC codes given by their degrees, as a quasi-cyclic base matrix, or written out in full."""

from collections import Counter

import numpy as np
import pytest

import gpuseq
from gpuseq import Code, InputError
from tests.codes.matrices import HAMMING, dense
from tests.helpers import counts

BASE = "4 2 5\n\n0 1 -1 3\n2 -1 0 4\n"


def matrix_of(tmp_path, kind, text):
    (file := tmp_path / "h.txt").write_text(text)
    return Code("1", outer=f"{kind}:{file}").outer


def test_degrees_give_each_share_of_the_symbols_its_checks():
    outer = Code("1", outer="ldpc:200,100,4", degrees="2:0.7,3:0.2,5:0.1").outer
    assert Counter((dense(outer.matrix) > 0).sum(axis=0).tolist()) == {2: 140, 3: 40, 5: 20}
    assert outer.message_bits == 200
    assert Code("1", outer="ldpc:96,48", degrees={3: 1}) == Code("1", outer="ldpc:96,48")


def test_a_point_with_degrees_has_its_own_id_and_resumes(cli):
    line = "run --code marker:01/6 --outer ldpc:48,24 --p 0.03 --max-errors 999 --format json"
    cli(f"{line} --degrees 2:0.5,3:0.5 --max-frames 20 -o a.h5")
    [resumed] = cli(f"{line} --degrees 3:0.5,2:0.5 --max-frames 50 -o a.h5").json
    assert counts([resumed]) == counts(cli(f"{line} --degrees 2:0.5,3:0.5 --max-frames 50").json)
    assert counts(cli("show a.h5 --format json").json) == counts([resumed])
    assert resumed["degrees"] == "2:0.5,3:0.5"
    assert resumed["id"] != cli(f"{line} --max-frames 1").json[0]["id"]


@pytest.mark.parametrize(
    ("degrees", "outer", "cause"),
    [
        ("2:0.7,3:0.2", "ldpc:96,48", "add up to 0.9"),
        ("2:0.5,2:0.5", "ldpc:96,48", "twice"),
        ("2,3", "ldpc:96,48", "each with its share"),
        ("0:1", "ldpc:96,48", "degree"),
        ("60:1", "ldpc:96,48", "48"),
        ("2:1", "crc:8", "ldpc"),
        ("2:1", None, "ldpc"),
    ],
)
def test_bad_degrees_are_refused_by_cause(degrees, outer, cause):
    with pytest.raises(InputError, match=cause):
        gpuseq.run(code="marker:01/6", outer=outer, degrees=degrees, p=0.01, max_frames=1)


def test_a_base_matrix_is_expanded_to_shifted_identities(tmp_path):
    shifted = {shift: np.roll(np.eye(5, dtype=int), shift, axis=1) for shift in range(5)} | {-1: np.zeros((5, 5), int)}
    expected = np.block([[shifted[shift] for shift in row] for row in ([0, 1, -1, 3], [2, -1, 0, 4])])
    assert (dense(matrix_of(tmp_path, "qc", BASE).matrix) == expected).all()


def test_the_punctured_columns_of_a_base_matrix_are_not_sent_and_still_decode(tmp_path):
    assert matrix_of(tmp_path, "qc", BASE + "\n0 1 1 1\n").coded_bits == 15
    [result] = gpuseq.run(code="marker:01/5", outer=f"qc:{tmp_path / 'h.txt'}", p=0, max_frames=30)
    assert (result.frames, result.frame_errors) == (30, 0)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(" ".join(map(str, row)) for row in HAMMING),
        "\r\n".join(";".join(map(str, row)) for row in HAMMING),
        "\n".join("".join(map(str, row)) for row in HAMMING),
        "\n".join(" ".join(f"{entry:.18e}" for entry in row) for row in HAMMING),
        "H = [" + "; ".join(" ".join(map(str, row)) for row in HAMMING) + "];",
        str(HAMMING.tolist()),
        str(HAMMING.T),
    ],
)
def test_a_matrix_is_read_as_people_write_it_out(tmp_path, text):
    assert (dense(matrix_of(tmp_path, "matrix", text).matrix) == HAMMING).all()


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("matrix", "1 0 1\n1 1\n", "line 2 has 2 numbers"),
        ("matrix", "1 0 1\n1 x 0\n", "line 2 has 'x'"),
        ("matrix", "1 0 1\n1 0.5 0\n", "line 2 has '0.5'"),
        ("matrix", "1 -1 1\n0 1 1\n", "after qc:"),
        ("matrix", "#DIV/0!,0,1\n1,1,0\n", "line 1 has '#DIV/0!'"),
        ("matrix", "1,0,1,#N/A\n1,1,0,#N/A\n", "line 1 has '#N/A'"),
        ("matrix", "# nothing\n", "no numbers"),
        ("qc", "0 1 -1 3\n2 -1 0 4\n", "first line"),
        ("qc", "4 3 5\n0 1 -1 3\n2 -1 0 4\n", "calls for 3 rows"),
        ("qc", BASE.replace("-1 0 4", "-2 0 4"), "line 4 has -2"),
        ("qc", "4 2 100000000\n0 1 -1 3\n2 -1 0 4\n", "must be"),
        ("alist", BASE, "after qc:"),
        ("alist", "1 1 0 1\n0 1 1 1\n", "after matrix:"),
    ],
)
def test_a_malformed_matrix_is_refused_by_cause(tmp_path, kind, text, cause):
    with pytest.raises(InputError, match=cause):
        matrix_of(tmp_path, kind, text)


def test_a_spreadsheets_error_in_a_codebook_is_no_comment(tmp_path):
    (tmp_path / "words.txt").write_text("# four words\n000\n111\n#REF!\n#REF!\n")
    with pytest.raises(InputError, match="line 4"):
        Code(f"codebook:{tmp_path / 'words.txt'}")


def test_a_puncturing_vector_repeats_until_it_ends_with_a_block():
    assert Code("CC1", puncture="1 1 0 1") == Code("CC1", puncture="1 1 0 1 1 1 0 1 1 1 0 1")


def test_a_marker_code_may_end_in_its_marker(cli):
    sent = gpuseq.encode(Code("marker:001/2", bits=4, length=10), [1, 1, 0, 1], offset="none")
    assert "".join(map(str, sent)) == "11" + "001" + "01" + "001"
    [row] = cli("run --code marker:001/2 --bits 4 --length 10 --p 0.05 --max-frames 40 -o a.h5 --format json").json
    assert row["length"] == 10
    assert counts(cli("show a.h5 --format json").json) == counts([row])
