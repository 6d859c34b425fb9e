"""Matrices, codebooks and overlays as spreadsheets and pandas save them."""

import pytest

from gpuseq import Code, InputError
from gpuseq.report.plot.overlay import read_overlay
from tests.codes.matrices import dense

CHECKS = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
PLAIN = "1,1,0,1,1,0,0|1,0,1,1,0,1,0|0,1,1,1,0,0,1"
BLANK = "1,1,,1,1,,|1,,1,1,,1,|,1,1,1,,,1"
NUMBERED = "0,1,1,0,1,1,0,0|1,1,0,1,1,0,1,0|2,0,1,1,1,0,0,1"
BASE = "4,2,5,|0,1,-1,3|2,-1,0,4"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "A.csv").write_text(text.replace("|", "\n") + "\n")
        return tmp_path / "A.csv"

    return save


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text",
    [
        BLANK,
        "1,1,,1,1|1,,1,1,,1|,1,1,1,,,1",
        "1,1,0,1,1,0,0|1,,1,1,0,1,0|0,1,1,1,0,0,1",
        ",,,,,,,,|,1,1,,1,1,,,|,1,,1,1,,1,,|,,1,1,1,,,1,",
        "1,1,0,1,,1,0,0|1,0,1,1,,0,1,0|0,1,1,1,,0,0,1",
        f"0,1,2,3,4,5,6|{PLAIN}",
        f"1,2,3,4,5,6,7|{BLANK}",
        f",0,1,2,3,4,5,6|{NUMBERED}",
        f"check,1,2,3,4,5,6,7|{NUMBERED}",
        NUMBERED,
        f"a,b,c,d,e,f,g|-,-,-,-,-,-,-|{BLANK}",
        "a,b,c,d,e,f,g,Remarks|1,1,,1,1,,,seen|1,,1,1,,1,,|,1,1,1,,,1,new",
        f"Hamming (7 4),,,,,,|x1,x2,x3,x4,x5,x6,x7|bit,bit,bit,bit,bit,bit,bit|{PLAIN}|,,,,,,|From a book,,,,,,",
        ",a,b,c,d,e,f,g|c1,1,1,,1,1,,|c2,1,,1,1,,1,|c3,,1,1,1,,,1|Total,2,2,2,3,1,1,1",
        f"{PLAIN}|2,2,2,3,1,1,1",
        f"{BLANK}|2,2,2,3,1,1,1",
        "1,1,0,1,1,0,0,4|1,0,1,1,0,1,0,4|0,1,1,1,0,0,1,4|2,2,2,3,1,1,1,12",
        "a,b,c,d,e,f,g,row weight|1,1,0,1,1,0,0,4|1,0,1,1,0,1,0,4|0,1,1,1,0,0,1,4",
        f",0,1,2,3,4,5,6|{NUMBERED}|sum,2,2,2,3,1,1,1",
        f",0,1,2,3,4,5,6|{NUMBERED}|,2,2,2,3,1,1,1",
        "0,1,2,3,4,5,6|" + PLAIN.replace("0", "0.0").replace("1", "1.0") + "|2.0,2.0,2.0,3.0,1.0,1.0,1.0",
    ],
)
def test_a_matrix_in_a_spreadsheet(saved, text, delimiter):
    outer = Code("1", outer=f"matrix:{saved(text.replace(',', delimiter))}").outer
    assert dense(outer.matrix).tolist() == CHECKS


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (",0,1,2|0,1,1,0|1,0,1,1", [[1, 1, 0], [0, 1, 1]]),
        ("0,1,1|1,1,0", [[0, 1, 1], [1, 1, 0]]),
        ("1,00;1,00;0,00|0,00;1,00;1,00", [[1, 1, 0], [0, 1, 1]]),
        ("1,1,1,1|0,1,2,3", [[1, 1, 1, 1], [0, 1, 2, 3]]),
    ],
)
def test_small_matrices_keep_their_data(saved, text, rows):
    assert dense(Code("1", outer=f"matrix:{saved(text)}").outer.matrix).tolist() == rows


@pytest.mark.parametrize(
    "text", ["4,2,5,|0,1,,3|2,,0,4", "4 2 5|0 1 - 3|2 - 0 4", f"Base matrix,,,|N,M,Z,|{BASE}|Total,2,0,-1,7"]
)
def test_a_base_matrix_in_a_spreadsheet(saved, text):
    assert Code("1", outer=f"qc:{saved(text)}").digest == Code("1", outer=f"qc:{saved(BASE)}").digest


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("matrix", "0,1,2,3|1,3,1,2", "line 1 may be data or a header"),
        ("matrix", "0,1,3,1,1|1,2,0,1,0|2,1,1,0,3", "first column may be data or an index"),
        ("matrix", "1,1,,1|1,,,1", "column 3 is empty"),
        ("qc", "4,2,5,|0,1,-1,3|2,,0,4", "could be 0 or -1"),
        ("qc", f"0,1,2,3|{BASE}", "no header"),
        ("qc", "4,2,5|0,0,1,-1,3|1,2,-1,0,4", "row numbers"),
        ("qc", f"{BASE}|2,0,-1,7", "totals"),
    ],
)
def test_an_ambiguous_matrix_is_refused(saved, kind, text, cause):
    with pytest.raises(InputError, match=cause):
        Code("1", outer=f"{kind}:{saved(text)}")


@pytest.mark.parametrize(
    "text",
    [
        "word|000|011|101|110",
        "0.0,0.0,0.0|0.0,1.0,1.0|1.0,0.0,1.0|1.0,1.0,0.0",
        "My code,,|b1,b2,b3|0,0,0|0,1,1|1,0,1|1,1,0|2,2,2",
        "0,1,2|0,0,0|0,1,1|1,0,1|1,1,0",
        ",0,1,2|0,0,0,0|1,0,1,1|2,1,0,1|3,1,1,0",
        "index,word|0,000|1,011|2,101|3,110",
        "1;000|2;011|3;101|4;110",
        ",0|0,000|1,011|2,101|3,110",
        "symbol,word,weight|w,000,0|x,011,2|y,101,2|z,110,2|Total,,6",
    ],
)
def test_a_codebook_in_a_spreadsheet(saved, text):
    assert Code(f"codebook:{saved(text)}").cycle == (((0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)),)


def test_a_word_that_reads_as_the_sum_of_the_others_stays(saved):
    assert len(Code(f"codebook:{saved('0,001|1,010|2,100|3,111')}").cycle[0]) == 4


def test_the_index_of_a_dna_codebook_is_no_letter(saved):
    code = Code(f"codebook:{saved('0,A,C|1,C,G|2,G,T|3,T,A')}", alphabet="dna")
    assert code.cycle == (((0, 1), (1, 2), (2, 3), (3, 0)),)


@pytest.mark.parametrize(("text", "cause"), [("1,,1|,1,1", "is empty"), ("0|11|101|110", "leading zeros")])
def test_a_codebook_that_has_lost_its_zeros_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        Code(f"codebook:{saved(text)}")


@pytest.mark.parametrize(
    "text",
    [
        "ber,p|(-),(-)|0.0003,0.01|0.001,0.02",
        "ber,p|1,1|0.0003,0.01|0.001,0.02",
        "ber,p|errors/bit,1|0.0003,0.01|0.001,0.02",
        "ber,p|,%|0.0003,1|0.001,2",
        "BER (-),p [%]|0.0003,1|0.001,2",
        "Table 2,|error rate,probability|ber,p|0.0003,0.01|0.001,0.02||Source: a paper,",
        "probability,error rate|(-),(-)|0.01,0.0003|0.02,0.001",
        "p,ber|0.01,0.0003|0.02,0.001|Total,0.0013",
        "p,ber|0.01,0.0003|0.02,0.001|0.03,0.0013",
        "p,ber|0.01,0.0003|0.02,0.001|,0.0013",
        "label,p,ber|A,0.01,0.0003|,0.02,0.001|Mean,0.015,0.00065",
        "0,1|0.01,0.0003|0.02,0.001",
        ",0,1|0,0.01,0.0003|1,0.02,0.001",
        "1,0.01,0.0003|2,0.02,0.001",
        "index,probability,error rate|0,0.01,0.0003|1,0.02,0.001",
        "A,0.01,0.0003|A,0.02,0.001",
        ",,,|,p,,ber|,0.01,,0.0003|,0.015,,|,0.02,,0.001",
    ],
)
def test_an_overlay_in_a_spreadsheet(saved, text):
    curves = read_overlay(saved(text), "p", "ber")
    assert {label: [mark[:2] for mark in marks] for label, marks in curves.items()} == {
        "A": [(0.01, 3e-4), (0.02, 1e-3)]
    }


def test_points_on_a_straight_line_are_no_totals(saved):
    assert len(read_overlay(saved("p,ber|0.01,0.1|0.02,0.2|0.03,0.3"), "p", "ber")["A"]) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p,ber|-,x 1e-3|0.01,0.3", "plain numbers"),
        ("p,ber (log10)|0.01,-3", "plain numbers"),
        ("p,ber,p,ber|0.01,0.1,0.02,0.2", "several columns"),
        ("p,ber|0.01,0.1|ber,p|0.2,0.02", "second table"),
    ],
)
def test_an_ambiguous_overlay_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_overlay(saved(text), "p", "ber")
