"""A CRC, alone and picking from the beam's list."""

import binascii

import numpy as np
import pytest

import gpuseq
from gpuseq import InputError
from gpuseq.codes.crc import Crc
from tests.decoders.test_beam import STRAND
from tests.helpers import counts


def test_the_crc_of_16_bits_is_that_of_the_standard_library():
    word = Crc(16, 72).encode(np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None])[0]
    assert np.packbits(word[72:]).tobytes() == binascii.crc_hqx(b"123456789", 0).to_bytes(2)


def test_a_crc_detects_errors_and_picks_from_the_list():
    job = STRAND | {"p": 0.04, "p_sub": 0.04, "traces": 2, "closing": 0, "max_frames": 400, "max_errors": 400}
    [plain] = gpuseq.run(**job | {"bits": 88}, decoder="beam", beam=64)
    [checked], [weak] = (
        gpuseq.run(**job | {"bits": 88 - bits}, decoder="beam", beam=64, outer=f"crc:{bits}") for bits in (16, 2)
    )
    assert checked.rate == 72 / 120 and checked.fer_high < plain.fer_low
    assert checked.gave_up > 5 and checked.undetected <= 1
    assert weak.undetected > 10


def test_a_crc_over_a_decoder_without_a_list_only_detects():
    job = {"code": "CC1", "bits": 40, "outer": "crc:8", "p": 0.05, "max_frames": 2000, "max_errors": 2000}
    [result] = gpuseq.run(**job)
    assert result.frame_errors > 200 and result.undetected < result.frame_errors / 30
    with pytest.raises(InputError, match="CRC"):
        gpuseq.run(**job | {"outer": "crc:99"})


def test_a_point_with_a_crc_resumes_and_replays(cli):
    line = "run --code CC1 --bits 40 --outer crc:8 --decoder beam --beam 8 --p 0.05 --max-errors 999 --format json"
    cli(f"{line} --max-frames 50 -o a.h5")
    resumed = cli(f"{line} --max-frames 120 -o a.h5").json
    assert counts(resumed) == counts(cli(f"{line} --max-frames 120").json)
    assert cli("replay a.h5 --frame 3").out
