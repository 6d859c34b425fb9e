import itertools

import komm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuseq
from gpuseq import Code
from gpuseq.codes import stored_code
from gpuseq.codes.generators import Generators
from gpuseq.codes.spellings import NOTATIONS
from gpuseq.theory.distance import distance_profile, free_distance, is_catastrophic
from tests import reference
from tests.samples import MEMORY_40


def plain(code, message):
    return gpuseq.encode(code, message, offset="none").tolist()


@pytest.mark.parametrize(
    ("name", "matlab", "memory", "distance", "rate"),
    [("CC1", "2,3,3", 1, 5, 0.332), ("cc2", "171,165,133", 6, 15, 0.327), ("CC3", "2457,3321,3473", 10, 21, 0.323)],
)
def test_named_codes(name, matlab, memory, distance, rate):
    code = Code(name)
    assert (code.generators.octal("plain"), code.generators.memory, round(code.rate, 3)) == (matlab, memory, rate)
    assert free_distance(code.generators, None) == (distance, True)
    assert code.digest == Code(matlab).digest


@pytest.mark.parametrize("text", ["171,133", "left:54,60", "lsb:31,27,0;0,12,15", MEMORY_40, "1,1,1"])
def test_every_notation_reads_back(text):
    generators = Generators.parse(text)
    assert {Generators.parse(generators.octal(notation)) for notation in NOTATIONS} == {generators}


@pytest.mark.parametrize(
    "text",
    [
        "171 133",
        "[171, 133]",
        " 0o171,0o133 ",
        "LSB:117,155",
        "left:744,554",
        "0b1111001,0b1011011",
        "0x79,0X5B",
        "lsb:0x4f,0x6d",
        "left:0b11110010,0b10110110",
        "poly2trellis(7,[171 133])",
        "trellis = poly2trellis(7, [171, 133]);",
        "1+D+D^2+D^3+D^6,1+D^2+D^3+D^5+D^6",
        "G(D) = [1 + D + D² + D³ + D⁶  D^6 + D**5 + D^{3} + D2 + 1]",
        "1+z^-1+z^-2+z^-3+z^-6, 1+z^-2+z^-3+z^-5+z^-6",
        "poly2trellis(7,{'1+x+x^2+x^3+x^6','1+x^2+x^3+x^5+x^6'})",
    ],
)
def test_spellings_of_one_code(text):
    assert Code(text).digest == Code("171,133").digest


@pytest.mark.parametrize("text", ["CC1", "CC2", "CC3", "lsb:31,27,0;0,12,15", "lsb:3,2,3;2,1,1"])
def test_encoder_agrees_with_komm(text):
    code = Code(text, blocks=70)
    theirs = komm.ConvolutionalCode([list(row) for row in code.generators.rows])
    message = np.random.default_rng(1).integers(0, 2, code.message_bits)
    padded = np.concatenate([message, np.zeros(code.generators.inputs * code.generators.memory, int)])
    assert plain(code, message) == theirs.encode(padded).tolist()
    assert free_distance(code.generators, None).distance == theirs.free_distance()


@given(st.lists(st.integers(0, 2**63 - 1), min_size=1, max_size=4), st.integers(1, 150), st.randoms())
def test_encoder_is_a_convolution_up_to_memory_63(halves, blocks, random):
    polynomials = [2 * half + 1 for half in halves]
    code = Code("lsb:" + ",".join(f"{taps:o}" for taps in polynomials), blocks)
    message = [random.getrandbits(1) for _ in range(blocks)]
    taps = [[poly >> delay & 1 for delay in range(code.generators.memory + 1)] for poly in polynomials]
    assert plain(code, message) == np.transpose([np.convolve(message, row) % 2 for row in taps]).ravel().tolist()


def test_puncturing_and_merging():
    message = np.random.default_rng(2).integers(0, 2, 31)
    whole = np.reshape(plain(Code("171,133", 31), message), (-1, 2))
    kept = np.tile([[1, 1], [0, 1], [1, 0]], (13, 1))[:37].astype(bool)
    for merge in (1, 2, 5):
        assert plain(Code("171,133", 31, "101,110", merge), message) == whole[kept].tolist()
    assert free_distance(Generators.parse("171,133"), "101,110").distance == 5  # the standard rate-3/4 code


@pytest.mark.parametrize(
    "code",
    [
        Code("random:3", bits=200, length=110, alphabet="dna"),
        Code("random:3", bits=3, length=500),
        Code("random:4", bits=77, length=130, merge=3),
        Code("CC2", 31, alphabet="dna"),
    ],
)
def test_time_varying_and_dna_codes(code):
    message = np.random.default_rng(3).integers(0, 2, code.message_bits)
    assert plain(code, message) == reference.encode(code, message)


def test_random_codes_spread_their_bits_and_separate_inputs():
    code = Code("random:7", bits=165, length=110, alphabet="dna", closing=8)
    inputs = [section.inputs for section in code.sections]
    assert (sum(inputs), set(inputs[:102]), inputs[102:]) == (165, {1, 2}, [0] * 8)
    for section in code.sections:
        letters = {reference.block_of(section, 0, value, [0, 0])[1] for value in range(2**section.inputs)}
        assert len(letters) == 2**section.inputs
    assert code.digest != Code("random:8", bits=165, length=110, alphabet="dna", closing=8).digest


@pytest.mark.parametrize("text", ["171,133", "CC1", "15,17,13"])
def test_distance_profile_equals_brute_force(text):
    generators = Generators.parse(text)
    code, width = Code(text, generators.memory + 1), generators.outputs
    words = [plain(code, message) for message in reference.messages(code) if message[0]]
    expected = [min(sum(word[: width * (depth + 1)]) for word in words) for depth in range(generators.memory + 1)]
    assert distance_profile(generators, None) == expected


def test_catastrophic_codes_agree_with_komm():
    for pair in itertools.combinations(range(1, 16, 2), 2):
        ours = is_catastrophic(Generators((pair,)), None)
        assert ours == komm.ConvolutionalCode([list(pair)]).is_catastrophic(), pair
    assert is_catastrophic(Generators.parse("lsb:3,5,0;0,1,1"), None)
    assert is_catastrophic(Generators.parse("7,5"), "00,11")  # only 1 + D² is left
    assert not is_catastrophic(Generators.parse("171,133"), "101,110")


def test_code_command(cli):
    row = cli("code 171,133 --blocks 7 --format json").json
    assert (row["rate"], row["memory"], row["free_distance"], row["lsb"]) == (7 / 26, 6, 10, "lsb:117,155")
    assert "catastrophic" in cli("code 6,5").err
    long = cli(f"code {MEMORY_40} --format json").json
    assert (long["memory"], long["free_distance"]) == (40, None)
    assert long["free_distance_at_least"] >= long["distance_profile"][-1] > 10


def test_matlabs_matrices_and_constraint_lengths():
    assert Code("poly2trellis([5 4],[23 35 0; 0 5 13])").digest == Code("23,35,0;0,5,13").digest
    assert Code("poly2trellis(3,[6 4])").digest == Code("1+D,1").digest  # which plain 6,4 is refused for
    assert Code("[1+D, D, 1+D; D, 1, 1]").digest == Code("lsb:3,2,3;2,1,1").digest


@pytest.mark.parametrize(
    "puncture",
    ["[1;1;0;1;1;0]", "[1 1 0 1 1 0].'", [1, 1, 0, 1, 1, 0], "[1 0 1; 1 1 0]", [[1, 0, 1], [1, 1, 0]], "101;110"],
)
def test_puncture_vectors_and_matrices(puncture):
    assert Code("171,133", puncture=puncture).puncture == "101,110"
    assert gpuseq.run(code="171,133", puncture=puncture, p=0, max_frames=1)[0].puncture == "101,110"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("171,-133", "inverted output"),
        ("poly2trellis(4,[13 15],13)", "recursive"),
        ("poly2trellis(6,[171 133])", "constraint length"),
        ("poly2trellis(7,[171 133]);__import__('os')", "unknown code"),
        ("0b111,101", "before each"),
        ("1+D+D,1", "twice"),
        ("1+D^999999999,1", "memory"),
        ("1+2D,1+D", "no term"),
        ("1" * 30 + ",1" + "0" * 28 + "1", "if it is binary"),
    ],
)
def test_spellings_that_are_refused(text, cause):
    with pytest.raises(gpuseq.InputError, match=cause):
        Code(text)


def test_generators_that_look_binary_are_refused_but_stored_ones_are_octal(cli):
    for command in ("code", "run --p 0 --max-frames 1 --code", "cutoff --code"):
        error = cli(f"{command} 1011011,1111001", 2).err
        assert all(part in error for part in ("memory 18", "memory 6", "0b1011011,0b1111001", "0o1011011"))
    assert stored_code({"name": "111,101", "blocks": 5}).digest == Code("0o111,0o101", 5).digest
    assert not any("binary" in cli(f"code {text}").err for text in ("0o1011011,0o1111001", "1,1", "171,133"))


def test_generators_that_are_given_as_numbers_are_refused(cli, tmp_path):
    (tmp_path / "a.toml").write_text("code = [0o25, 0o33, 0o37]\np = 0.02\n")
    assert "in quotes" in cli("run a.toml", 2).err
    for generators in ([0o25, 0o33], np.array([171, 133]), [[0o25, 0o33]], 0o25):
        for call in (Code, lambda code: gpuseq.run(code=code, p=0.01)):
            with pytest.raises(gpuseq.InputError, match="in quotes"):
                call(generators)
    assert Code([7, 5]).digest == Code("7,5").digest
