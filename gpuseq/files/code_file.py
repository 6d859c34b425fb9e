"""Reads and writes the JSON files that users keep for years: a code with its masks and offset, and an estimate."""

import hashlib
import json
from pathlib import Path
from typing import Any

from gpuseq.codes import stored_code
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.errors import InputError
from gpuseq.files.atomic import replace_file
from gpuseq.files.letters import parse_symbols, spell
from gpuseq.files.outputs import check_text_name
from gpuseq.model import limits
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import UNKNOWN, BaseCode
from gpuseq.model.context import Context
from gpuseq.model.coverage import Coverage
from gpuseq.model.estimate import ChannelModel
from gpuseq.model.sections import WORD, Section
from gpuseq.support.arrays import Array
from gpuseq.support.text import read_document

KIND, VERSION = "gpuseq code", 2
_CHANGED = "it has been changed: its code and offset do not give its checksum"
POOL_KIND = "gpuseq pool"  # A pool file has a code file inside it.


def _checksum(code: BaseCode, offset: str) -> str:
    return hashlib.sha256((code.digest + offset).encode()).hexdigest()[:16]


def write_code_file(path: Path, code: BaseCode, offset: Array) -> None:
    """Write a code file. Another code's file is never overwritten, for strands may depend on it."""
    letters = spell(offset, code.alphabet)
    if path.exists():
        old_code, old_offset = read_code_file(path)
        if _checksum(old_code, spell(old_offset, old_code.alphabet)) != _checksum(code, letters):
            raise InputError(f"{path} holds another code, and was left as it is: give another name")
        return
    check_text_name(path)
    replace_file(path, code_document(code, letters).encode())


def code_document(code: BaseCode, offset: str) -> str:
    """Write version 1 for a convolutional code, and version 2 for any other."""
    if code.plugins:
        raise InputError(f"a code file cannot hold the plug-in {code.name!r}: name it with --code each time")
    version = 1 if isinstance(code, ConvolutionalCode) else 2
    head = {"format": KIND, "version": version, "name": code.name, "alphabet": code.alphabet}
    head |= {"bits": code.message_bits, "length": code.symbols, "offset": offset, "checksum": _checksum(code, offset)}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
    if not isinstance(code.inner, ConvolutionalCode):
        return "\n".join(["{", *lines, f'  "code": {json.dumps(code.stored)}', "}\n"])
    if code.outer_code is not None:
        lines.append(f'  "code": {json.dumps(code.stored)},')
    rows = [
        {"inputs": section.inputs, "masks": [f"{mask:016x}" for mask in section.masks], "charge": section.fano_bias}
        for section in code.inner.sections
    ]
    lines += ['  "sections": [', ",\n".join("    " + json.dumps(row) for row in rows), "  ]"]
    return "{\n" + "\n".join(lines) + "\n}\n"


def read_code_file(path: Path | str) -> tuple[Any, Array]:
    """Read a code file, as `gpuseq encode --code-file` writes it, or the code of a pool file.

    Args:
        path: The file.

    Returns:
        The code, and the array to give `encode` and `decode` as their `offset`.
    """
    document = read_json(path)
    pooled = isinstance(document, dict) and document.get("format") == POOL_KIND
    return code_in(document.get("code") if pooled else document, path)


def code_in(document: Any, path: Path | str) -> tuple[Any, Array]:
    """Return the code and the offset in the JSON of a code file. `path` is for error messages."""
    if not isinstance(document, dict) or document.get("format") != KIND:
        raise InputError(f"{path} is not a code file; `gpuseq encode --code-file` writes one")
    try:
        if int(document["version"]) > VERSION:
            raise InputError(
                f"its version, {document['version']}, is newer than this gpuseq's {VERSION}: upgrade gpuseq"
            )
        code = _listed_code(document) if int(document["version"]) == 1 else _other_code(document)
        offset = parse_symbols(document["offset"], code.alphabet, "offset")
        sound = len(offset) == code.symbols and UNKNOWN not in offset
        if not sound or document["checksum"] != _checksum(code, spell(offset, code.alphabet)):
            raise InputError(_CHANGED)
    except KeyError as error:
        raise InputError(f"cannot use the code file {path}: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, IndexError) as error:
        raise InputError(f"cannot use the code file {path}: {error}") from None
    return code, offset


def _other_code(document: Any) -> BaseCode:
    """Read the code of version 2. If the file lists the masks of an inner code, they are used, not its name."""
    if "sections" not in document:
        return stored_code(document["code"])
    return stored_code(document["code"] | {"inner": _listed_code(document).stored})


def _listed_code(document: Any) -> ConvolutionalCode:
    sections = tuple(
        Section(int(row["inputs"]), tuple(int(mask, 16) for mask in row["masks"]), int(row["charge"]))
        for row in document["sections"]
    )
    code = ConvolutionalCode(str(document["name"]), alphabet=document["alphabet"], listed=sections)
    for section in sections:
        masks_fit = len(section.masks) % code.symbol_bits == 0 and all(0 <= mask <= WORD for mask in section.masks)
        if not masks_fit or not 0 <= section.fano_bias <= limits.SECTION_INPUTS:
            raise InputError(_CHANGED)
    return code


def read_estimate(path: Path | str) -> ChannelModel:
    """Read the output of `gpuseq estimate`."""
    document = read_json(path)
    try:
        bursts = Bursts(document["bursts"]["chain"], float(document["bursts"]["trailing"]))
        channel = Channel(document["p_ins"], document["p_del"], document["p_sub"])
        context = None if document.get("context") is None else Context(**document["context"])
        mean, shape, dropout = (document.get(key) for key in ("coverage_mean", "coverage_shape", "dropout"))
        coverage = Coverage.fitted(mean, shape, dropout) if mean else None
        return ChannelModel(channel, bursts, float(document.get("shared", 0)), context, coverage)
    except (KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is not the output of `gpuseq estimate --format json`: {error}") from None


def read_json(path: Path | str) -> Any:
    """Read a JSON file, or the JSON that a campaign file holds in place of a file's name."""
    text = path if isinstance(path, str) and path.startswith("{") else read_document(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from None
