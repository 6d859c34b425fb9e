"""A CRC, alone and picking from the beam's list."""

import binascii

import numpy as np
import pytest

import gpuseq
from gpuseq import InputError
from gpuseq.codes.crc import Crc
from tests.helpers import counts
from tests.samples import STRAND


def test_the_crc_of_16_bits_is_that_of_the_standard_library():
    word = Crc(0x11021, 72).encode(np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None])[0]
    assert np.packbits(word[72:]).tobytes() == binascii.crc_hqx(b"123456789", 0).to_bytes(2)


def test_a_crc_detects_errors_and_picks_from_the_list():
    job = STRAND | {"p": 0.04, "p_sub": 0.04, "traces": 2, "closing": 0, "max_frames": 400, "max_errors": 400}
    [plain] = gpuseq.run(**job | {"bits": 88}, decoder="beam", beam=64)
    [checked], [weak] = (
        gpuseq.run(**job | {"bits": 88 - bits}, decoder="beam", beam=64, outer=f"crc:{bits}") for bits in (16, 2)
    )
    assert checked.rate == 72 / 120
    assert checked.fer_high < plain.fer_low
    assert checked.gave_up > 5
    assert checked.undetected <= 1
    assert weak.undetected > 10


def test_a_crc_over_a_decoder_without_a_list_only_detects():
    job = {"code": "CC1", "bits": 40, "outer": "crc:8", "p": 0.05, "max_frames": 2000, "max_errors": 2000}
    [result] = gpuseq.run(**job)
    assert result.frame_errors > 200
    assert result.undetected < result.frame_errors / 30
    with pytest.raises(InputError, match="CRC"):
        gpuseq.run(**job | {"outer": "crc:99"})


def test_a_point_with_a_crc_resumes_and_replays(cli):
    line = "run --code CC1 --bits 40 --outer crc:8 --decoder beam --beam 8 --p 0.05 --max-errors 999 --format json"
    cli(f"{line} --max-frames 50 -o a.h5")
    resumed = cli(f"{line} --max-frames 120 -o a.h5").json
    assert counts(resumed) == counts(cli(f"{line} --max-frames 120").json)
    assert cli("replay a.h5 --frame 3").out


@pytest.mark.parametrize(
    ("spelling", "check"),
    [("16,0x8005", 0xFEE8), ("0x8005", 0xFEE8), ("x^16+x^15+x^2+1", 0xFEE8), ("0x11021", 0x31C3), ("8,0x9b", 0xEA)],
)
def test_a_crc_given_by_its_polynomial_has_its_published_check_value(spelling, check):
    outer = gpuseq.Code("1", bits=72, outer=f"crc:{spelling}").outer
    word = outer.encode(np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None])[0]
    assert int.from_bytes(np.packbits(word[72:]).tobytes()) == check
    assert Crc.from_stored(outer.stored) == outer == gpuseq.Code("1", bits=72, outer=outer.name).outer


def test_a_polynomial_that_may_lack_its_leading_term_is_refused():
    with pytest.raises(InputError, match="leading term"):
        gpuseq.Code("1", bits=72, outer="crc:0x1d")
