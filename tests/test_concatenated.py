"""Block codes, BCJR on whole symbols, and LDPC codes over them."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, InputError
from gpuseq.codes.ldpc.alist import read_alist
from gpuseq.codes.ldpc.matrix import products
from gpuseq.codes.ldpc.propagation import graph_of, propagate
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import DATA, counts
from tests.test_user_data import random_messages, write

NOISY = Channel(0.08, 0.1, 0.05)
SMALL = "--code watermark:2,3 --outer ldpc:60,30,4"
# A Hamming code, with the sum of its first two checks as a fourth
HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1], [0, 1, 1, 0, 1, 1, 0]])


def spelt(symbols):
    return "".join(map(str, symbols))


def dense(matrix):
    rows = np.zeros((len(matrix.checks), matrix.symbols), int)
    for row, check in zip(rows, matrix.checks, strict=True):
        row[[symbol for symbol, _ in check]] = [factor for _, factor in check]
    return rows


def alist(rows, field_size=2, padded=True):
    def lists(rows):
        for row in rows:
            entries = [f"{at + 1} {row[at]}" if field_size > 2 else f"{at + 1}" for at in np.flatnonzero(row)]
            missing = np.count_nonzero(rows, axis=1).max() - len(entries)
            yield " ".join(entries + ["0 0" if field_size > 2 else "0"] * missing * padded)

    weights = [np.count_nonzero(rows, axis=axis) for axis in (0, 1)]
    head = [[*rows.shape[::-1], *[field_size] * (field_size > 2)], map(max, weights), *weights]
    return "\n".join([*(" ".join(map(str, line)) for line in head), *lists(rows.T), *lists(rows)]) + "\n"


def test_the_words_of_the_block_codes(tmp_path):
    def sent(name, message, **shape):
        return spelt(gpuseq.encode(Code(name, bits=len(message), **shape), list(map(int, message)), offset="none"))

    assert sent("watermark:3,4", "000100010101111") == "0000" + "0001" + "0010" + "0011" + "0110"
    assert sent("watermark:3,2", "110001111", alphabet="dna") == "03" + "10" + "11"
    assert sent("marker:001/2", "110110") == "11" + "001" + "01" + "001" + "10"
    assert sent("marker:gt/2", "1001", alphabet="dna") == "1" + "23" + "2"
    (file := tmp_path / "words.txt").write_text("# two books\n00\n11\n\n010\n101\n110\n011\n")
    assert sent(f"codebook:{file}", "1010") == "11" + "110" + "00"
    file.write_text("000\n001\n010\n100\n")
    assert Code(f"codebook:{file}", 9).digest == Code("watermark:2,3", length=27).digest


@pytest.mark.parametrize(
    "code, traces",
    [
        (Code("watermark:2,3", 3), 1),
        (Code("watermark:2,3", 2), 2),
        (Code("marker:01/2", bits=5), 2),
        (Code("watermark:3,2", 2, alphabet="dna"), 2),
        (Code("7,5", 4), 1),
        (Code("lsb:3,2,3;2,1,1", 2), 2),
        (Code("7,5", 4, "11,10", alphabet="dna"), 1),
    ],
    ids=str,
)
def test_posteriors_equal_brute_force_with_priors(code, traces):
    rng, messages = np.random.default_rng(1), np.array(list(reference.messages(code)))
    words = gpuseq.encode(code, messages).tolist()
    sizes = [len(book).bit_length() - 1 for book in code.books] if code.books else [s.inputs for s in code.sections]
    ends = np.cumsum([0, *filter(None, sizes)])
    values = np.array([messages[:, a:b] @ 2 ** np.arange(b - a) for a, b in itertools.pairwise(ends)])
    for seed in range(4):
        received = gpuseq.transmit(words[seed], NOISY, traces=traces, alphabet=code.alphabet, seed=seed)
        priors = rng.random((len(values), values.max() + 1)) ** 2
        decoded = gpuseq.decode(code, received, NOISY, priors=priors)
        weights = np.take_along_axis(priors, values, axis=1).prod(axis=0) * [
            math.prod(reference.brute_force(NOISY, word, trace.tolist(), 2**code.symbol_bits) for trace in received)
            for word in words
        ]
        extrinsic = np.array([np.bincount(row, weights, priors.shape[1]) for row in values]) / priors
        assert decoded.extrinsic == pytest.approx(extrinsic / extrinsic.sum(axis=1, keepdims=True), rel=1e-4, abs=1e-9)
        assert decoded.llr == pytest.approx(np.log2(weights @ (1 - messages) / (weights @ messages)), abs=1e-3)
        assert np.array_equal(decoded.message, decoded.llr < 0)


def test_more_than_two_traces_are_decoded_by_their_product():
    code = Code("watermark:2,3", 10)
    traces = gpuseq.transmit(gpuseq.encode(code, np.arange(20) % 2), NOISY, traces=3)
    [two, three], alone = (
        list(gpuseq.decode_clusters(code, clusters, NOISY)) for clusters in ([traces[:2], traces], traces)
    )
    product = math.prod(one.extrinsic for one in alone)
    assert three.extrinsic == pytest.approx(product / product.sum(axis=1, keepdims=True), rel=1e-4)
    assert np.array_equal(two.extrinsic, gpuseq.decode(code, traces[:2], NOISY).extrinsic)
    assert two.extrinsic != pytest.approx(gpuseq.decode(code, traces[:2], NOISY, decoder="bcjr_product").extrinsic)


def test_bcjr_leaves_three_traces_of_a_binary_convolutional_code_to_bcjr_product():
    job = {"code": "7,5", "blocks": 20, "p": 0.05, "traces": 3, "max_frames": 50}
    assert counts(gpuseq.run(**job, decoder="bcjr")) == counts(gpuseq.run(**job, decoder="bcjr_product"))


def test_a_drift_far_from_zero_is_followed():
    code, channel = Code("marker:0110/4", bits=600), Channel(0, 0.12)
    message = np.random.default_rng(0).integers(0, 2, 600)
    [trace] = gpuseq.transmit(gpuseq.encode(code, message), channel)
    assert code.symbols - len(trace) > 120 and (gpuseq.decode(code, trace, channel).message != message).mean() < 0.25


@pytest.mark.parametrize("priors", [np.ones((3, 2)), -np.ones((2, 4)), np.zeros((2, 4)), np.full((2, 4), np.nan)])
def test_bad_priors_are_refused(priors):
    with pytest.raises(InputError, match="priors"):
        gpuseq.decode(Code("watermark:2,3", 2), [0] * 6, NOISY, priors=priors)


@pytest.mark.parametrize(
    "settings, known, error",
    [
        ({"code": "watermark:4,5", "blocks": 200}, 0.5707, 0.0009),
        ({"code": "marker:001/10", "bits": 1000, "offset": "none"}, 0.5273, 0.0007),
    ],
)
def test_the_achievable_rate_agrees_with_a_separate_program(settings, known, error):
    [result] = gpuseq.rate(**settings, p=0.02, p_sub=0.01, max_frames=1000)
    assert abs(result.air - known) < 3 * math.hypot(error, (result.air_high - result.air_low) / 4)
    assert result.gmi == pytest.approx(result.air, abs=0.002)  # true posteriors need no scaling


def test_the_rate_of_uncoded_dna_under_substitutions_is_the_capacity():
    [result] = gpuseq.rate(code="watermark:2,1", alphabet="dna", p_sub=0.1, max_frames=300)
    assert result.air_low < 2 + 0.9 * math.log2(0.9) + 0.1 * math.log2(0.1 / 3) < result.air_high


@pytest.mark.parametrize("name", ["ldpc:96,48", "ldpc:60,30,4", "ldpc:70,35,8,1", "ldpc:200,150,16"])
def test_a_grown_matrix_is_even_has_no_short_cycles_and_encodes(name):
    outer = Code("1", outer=name).outer
    rows, bits = dense(outer.matrix), outer.matrix.symbol_bits
    joined = (rows > 0).astype(int)
    assert set(joined.sum(axis=0)) == {3} and np.ptp(joined.sum(axis=1)) <= 3
    assert np.triu(joined @ joined.T, 1).max() == 1
    messages = np.random.default_rng(0).integers(0, 2, (5, outer.message_bits), np.uint8)
    symbols = outer.encode(messages).reshape(5, -1, bits) @ 2 ** np.arange(bits)
    terms = np.array(products(outer.matrix.field_size))[rows, symbols[:, None]]
    assert not np.bitwise_xor.reduce(terms, axis=2).any() and len({*map(spelt, symbols)}) == 5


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
        assert np.array_equal(decisions, expected[0]) and passes == expected[1]
    assert 0 < batch.passes.sum() < 20


@pytest.mark.parametrize(
    "code, outer, p",
    [
        ("watermark:2,3", "ldpc:200,120,4", 0.03),
        ("marker:01/6", "ldpc:100,50,16", 0.035),
        ("watermark:4,5", "ldpc:400,200", 0.025),
        ("7,5", "ldpc:200,160", 0.05),
    ],
)
def test_more_rounds_lose_fewer_frames(code, outer, p):
    one, four = gpuseq.run(code=code, outer=outer, p=p, rounds=[1, 4], max_frames=400, max_errors=400)
    assert (one.rounds, four.rounds, one.iterations, one.decoder) == (1, 4, 50, "bcjr")
    assert four.fer_high < one.fer_low and one.undetected < one.frame_errors / 4


def test_a_trace_that_the_inner_decoder_gives_up_passes_no_check():
    decoded = gpuseq.decode(Code("watermark:2,3", outer="ldpc:60,30,4"), [0, 1], NOISY)
    assert not decoded.finished and set(decoded.message) == {-1}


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
    assert np.array_equal(dense(code.outer.matrix), HAMMING) and (code.message_bits, code.symbols) == (4, 7)
    words = gpuseq.encode(code, list(reference.messages(code)), offset="none")
    assert not (words @ HAMMING.T % 2).any() and len({*map(spelt, words)}) == 16


def test_an_alist_file_over_a_larger_field(tmp_path):
    matrix = Code("1", outer="ldpc:20,10,8").outer.matrix
    (file := tmp_path / "h.alist").write_text(alist(dense(matrix), 8))
    assert read_alist(str(file)) == [matrix]


def test_a_matrix_with_more_checks_than_symbols_is_not_taken_for_a_transposed_one(tmp_path):
    sums = np.array(list(itertools.product((0, 1), repeat=3))[1:]) @ HAMMING[:3] % 2
    (file := tmp_path / "h.alist").write_text(alist(checks := np.vstack([sums, HAMMING])))
    with pytest.raises(InputError, match=r"--bits 4 if it holds 11 checks on 7 symbols, or --bits 8 if"):
        Code("1", outer=f"alist:{file}")
    assert np.array_equal(dense(Code("1", bits=4, outer=f"alist:{file}").outer.matrix), checks)
    assert np.array_equal(dense(Code("1", bits=8, outer=f"alist:{file}").outer.matrix), checks.T)


def test_a_code_file_with_an_outer_code_has_its_masks(cli):
    write("messages.txt", random_messages(2, 30))
    words = cli("encode messages.txt --code random:1 --length 90 --outer crc:8 --code-file code.json").out
    document = json.loads(Path("code.json").read_text())
    renamed = document | {"code": document["code"] | {"inner": document["code"]["inner"] | {"name": "random:2"}}}
    for other in (renamed, {key: value for key, value in document.items() if key != "sections"}):
        Path("other.json").write_text(json.dumps(other))
        assert cli("encode messages.txt --code-file other.json").out == words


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


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--code watermark:4,5 --outer ldpc:999,500", "996 or 1000 bits would fit"),
        ("--code watermark:6,5", "from 1 to 5"),
        ("--code watermark:4,5 --blocks 9 --length 44", "--length 45"),
        ("--code marker:001", "marker:001/10"),
        ("--code marker:AC/4", "--alphabet dna"),
        ("--code marker:AC/5 --alphabet dna", "6 would fit"),
        ("--code codebook:words.txt", "has 3 words"),
        ("--code watermark:4,5 --decoder summed", "--decoder bcjr"),
        ("--code watermark:4,5 --puncture 11", "--puncture"),
        ("--outer ldpc:10,10", "from 1 to 9"),
        ("--outer ldpc:10,5,32", "GF(32)"),
        ("--outer ldpc:90000,10", "number of checks"),
        ("--outer ldpc:10,5 --bits 6", "carries 5 bits"),
        ("--outer ldpc:10,5 --decoder fano", "--decoder bcjr"),
        ("--code random:0 --length 200 --outer ldpc:100,50", "trellis"),
        (f"{SMALL} --sampling rare", "outer code"),
        (f"{SMALL} --ml-bound", "tree"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(cli, options, cause):
    Path("words.txt").write_text("00\n01\n10\n")
    assert cause in cli(f"run {options} --p 0.01", status=2).err


def test_a_concatenated_point_does_all_that_others_do(cli):
    Path("h.alist").write_text(alist(dense(Code("1", outer="ldpc:60,30,4").outer.matrix), 4))
    line = "run --code watermark:2,3 --outer alist:h.alist --p 0.05 --rounds 2 --max-errors 999 --format json"
    [whole] = cli(f"{line} --max-frames 90").json
    assert whole["rate"] == pytest.approx(1 / 3) and 0 < whole["frame_errors"] < 90
    assert cli(f"run {SMALL} --p 0.05 --rounds 2 --max-frames 1 --format json").json[0]["id"] == whole["id"]
    cli(f"{line} --max-frames 20 -o a.h5")
    assert counts(cli(f"{line} --max-frames 90 --batch 7 -o a.h5").json) == counts([whole])
    for index in (0, 1):
        cli(f"{line} --max-frames 90 --shard {index}/2 -o s{index}.h5")
    Path("h.alist").unlink()  # the results file holds the matrix
    cli("merge s0.h5 s1.h5 -o merged.h5")
    assert gpuseq.load("merged.h5")[0].bit_errors == whole["bit_errors"]
    assert cli("replay a.h5 --frame 3").out
    Path("again.toml").write_text(cli("show a.h5 --format campaign").out)
    assert cli("run again.toml --format json").json[0]["bit_errors"] == whole["bit_errors"]
    [pair] = cli(f"compare {SMALL} --p 0.05 --rounds 1,3 --max-frames 200 --format json").json
    assert pair["paired"] and pair["ratio"] > 1
    [found] = cli(f"threshold {SMALL} --target 0.3 --format json").json
    assert 0.03 < found["p"] < 0.08


def test_dna_is_encoded_decoded_and_run_on_recorded_reads(cli):
    write("messages.txt", messages := random_messages(12, 120))
    code = "--code watermark:4,3 --alphabet dna --outer ldpc:40,30,16"
    cli(f"encode messages.txt {code} --code-file code.json -o centers.txt")
    cli("transmit centers.txt --p 0.02 --p-sub 0.02 --traces 4 -o reads.txt")
    rows = cli("decode reads.txt --code-file code.json --rounds 3 --format json").json
    assert [row["message"] for row in rows] == messages
    few, many = cli(f"run --reads reads.txt --centers centers.txt {code} --traces 1,4 --format json").json
    assert few["frames"] == 12 and few["frame_errors"] > many["frame_errors"] == 0


def test_a_code_file_of_version_2_gives_its_words():
    code, offset = gpuseq.read_code_file(DATA / "code2.json")
    word = gpuseq.encode(code, np.arange(24) % 3 == 0, offset=offset)
    assert spelt(word) == "110001001011010000000100000011010001101000001001001010100010001010010000"
    assert code.digest == Code("watermark:2,3", outer="ldpc:24,12,4").digest


@pytest.mark.parametrize(("traces", "most"), [(3, 0.037), (5, 0.009), (10, 5e-4)])
def test_a_marker_codes_traces_are_multiplied_by_whole_words(traces, most):
    """Bit by bit, ten traces would give fifty times the errors."""
    [result] = gpuseq.run(
        code="marker:001/6", bits=96, offset="none", p=0.05, p_sub=0.012, traces=traces, max_frames=800
    )
    assert result.ber_high < most * 1.1 and result.decoder == "bcjr_product"


@pytest.mark.parametrize(("name", "alphabet", "bits"), [("marker:01/3", "bits", 5), ("marker:A/4", "dna", 6)])
def test_the_product_of_words_equals_that_of_a_codebook_of_those_words(tmp_path, name, alphabet, bits):
    code, rng = gpuseq.Code(name, alphabet=alphabet, bits=bits), np.random.default_rng(0)
    size, letters = code.symbol_bits, 2**code.symbol_bits
    data, marker = int(name[-1]) // size, name.partition(":")[2].partition("/")[0]
    words = [
        [value[::-1] for value in itertools.product(range(letters), repeat=n)] for n in (data, bits // size - data)
    ]
    books = ["\n".join("".join(map(str, word)) for word in book) for book in words]
    (tmp_path / "words.txt").write_text(f"{books[0]}\n\n{marker}\n\n{books[1]}")
    in_words = gpuseq.Code(f"codebook:{tmp_path / 'words.txt'}", alphabet=alphabet, bits=bits)
    priors, word_priors = rng.random((bits // size, letters)), np.zeros((2, letters**data))
    for row, book in enumerate(words):
        word_priors[row, : len(book)] = [priors[row * data + np.arange(len(word)), word].prod() for word in book]
    traces = gpuseq.transmit(gpuseq.encode(code, rng.integers(0, 2, bits)), NOISY, traces=4, alphabet=alphabet)
    expected = gpuseq.decode(in_words, traces, NOISY, priors=word_priors).llr
    assert gpuseq.decode(code, traces, NOISY, priors=priors).llr == pytest.approx(expected, abs=1e-3)
