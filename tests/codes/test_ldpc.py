"""LDPC codes: their matrices, alist files and belief propagation."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Code, InputError
from gpuseq.codes.ldpc.alist import alist_matrices
from gpuseq.codes.ldpc.matrix import products
from gpuseq.codes.ldpc.propagation import graph_of, propagate
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.codes.matrices import HAMMING, alist, dense, spelt


@pytest.mark.parametrize("name", ["ldpc:96,48", "ldpc:60,30,4", "ldpc:70,35,8,1", "ldpc:200,150,16"])
def test_a_grown_matrix_is_even_has_no_short_cycles_and_encodes(name):
    outer = Code("1", outer=name).outer
    rows, bits = dense(outer.matrix), outer.matrix.symbol_bits
    joined = (rows > 0).astype(int)
    assert set(joined.sum(axis=0)) == {3}
    assert np.ptp(joined.sum(axis=1)) <= 3
    assert np.triu(joined @ joined.T, 1).max() == 1
    messages = np.random.default_rng(0).integers(0, 2, (5, outer.message_bits), np.uint8)
    symbols = outer.encode(messages).reshape(5, -1, bits) @ 2 ** np.arange(bits)
    terms = np.array(products(outer.matrix.field_size))[rows, symbols[:, None]]
    assert not np.bitwise_xor.reduce(terms, axis=2).any()
    assert len({*map(spelt, symbols)}) == 5


def plain_propagation(rows, table, channel, iterations):
    """Belief propagation that convolves the beliefs term by term. Returns the decisions, and whether they pass."""
    edges, size = list(zip(*np.nonzero(rows), strict=True)), len(table)
    sums, messages = np.bitwise_xor.outer(range(size), range(size)), {edge: np.ones(size) for edge in edges}
    for left in range(iterations, -1, -1):
        beliefs = channel.astype(float)
        for (_, symbol), message in messages.items():
            beliefs[symbol] *= message
        decisions = beliefs.argmax(axis=1)
        if (passes := not np.bitwise_xor.reduce(table[rows, decisions], axis=1).any()) or not left:
            return decisions, passes
        terms = {edge: (beliefs[edge[1]] / messages[edge])[np.argsort(table[rows[edge]])] for edge in edges}
        for check, symbol in edges:
            total = np.eye(size)[0]
            for other in np.flatnonzero(rows[check]):
                total = total if other == symbol else terms[check, other][sums] @ total
            messages[check, symbol] = total[table[rows[check, symbol]]] / total.sum()


@pytest.mark.parametrize("field_size", [2, 4, 8, 16])
def test_belief_propagation_equals_the_plain_one_in_every_lane(field_size):
    rng = np.random.default_rng(field_size)
    rows = (rng.random((8, 16)) < 0.35) * rng.integers(1, field_size, (8, 16))  # some columns have weight 0, some 6
    matrix = gpuseq.codes.ldpc.CheckMatrix(
        field_size, 16, tuple(tuple((int(at), int(row[at])) for at in np.flatnonzero(row)) for row in rows)
    )
    channel = np.exp(rng.normal(size=(20, 16, field_size)) + 2 * np.eye(field_size)[0]).astype(np.float32)
    channel /= channel.sum(axis=2, keepdims=True)
    batch = propagate(graph_of(matrix), channel.copy(), np.empty((0, 1, 1), np.float32), 3, StopFlag().cell)
    for frame, decisions, passes in zip(channel, batch.decisions, batch.passes, strict=True):
        expected = plain_propagation(rows, np.array(products(field_size)), frame, 3)
        assert np.array_equal(decisions, expected[0])
        assert passes == expected[1]
    assert 0 < batch.passes.sum() < 20


@pytest.mark.parametrize(
    "text",
    [
        alist(HAMMING),
        alist(HAMMING, padded=False),
        alist(HAMMING.T),
        "# a comment\r\n" + alist(HAMMING).replace(" ", "\t").replace("\n", " \r\n\r\n"),
    ],
)
def test_the_variants_of_a_rank_deficient_alist_file_give_one_code(text, tmp_path):
    (file := tmp_path / "h.alist").write_text(text)
    code = Code("1", outer=f"alist:{file}")
    assert np.array_equal(dense(code.outer.matrix), HAMMING)
    assert (code.message_bits, code.symbols) == (4, 7)
    words = gpuseq.encode(code, list(reference.messages(code)), offset="none")
    assert not (words @ HAMMING.T % 2).any()
    assert len({*map(spelt, words)}) == 16


def test_an_alist_file_over_a_larger_field(tmp_path):
    matrix = Code("1", outer="ldpc:20,10,8").outer.matrix
    (file := tmp_path / "h.alist").write_text(alist(dense(matrix), 8))
    assert alist_matrices(file.read_text()) == [matrix]


def test_a_matrix_with_more_checks_than_symbols_is_not_taken_for_a_transposed_one(tmp_path):
    sums = np.array(list(itertools.product((0, 1), repeat=3))[1:]) @ HAMMING[:3] % 2
    (file := tmp_path / "h.alist").write_text(alist(checks := np.vstack([sums, HAMMING])))
    with pytest.raises(InputError, match=r"--bits 4 if it holds 11 checks on 7 symbols, or --bits 8 if"):
        Code("1", outer=f"alist:{file}")
    assert np.array_equal(dense(Code("1", bits=4, outer=f"alist:{file}").outer.matrix), checks)
    assert np.array_equal(dense(Code("1", bits=8, outer=f"alist:{file}").outer.matrix), checks.T)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("7 4\n", "7\n", "first line"),
        ("7 4\n", "7 4 5\n", "GF(5)"),
        ("7 4\n", "7 4 4\n", "call for"),
        ("7 4\n", "999999999 4\n", "must be from"),
        ("4 4 4 4\n", "4 4 4 3\n", "add up"),
        ("2 3 5 6\n", "", "cut short"),
        ("2 3 5 6\n", "2 3 5 7\n", "column 6 and of row 4"),
        ("2 3 5 6\n", "2 3 5 8\n", "1 to 7"),
        ("2 3 5 6\n", "2 3 5 x\n", "line 15"),
    ],
)
def test_a_malformed_alist_file_is_refused_by_cause(cli, old, new, cause):
    Path("h.alist").write_text(alist(HAMMING).replace(old, new))
    assert cause in cli("run --code 1 --outer alist:h.alist --p 0.01", status=2).err
