"""A TOML file as a dictionary, with the shapes refused that would keep the parser busy for minutes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.support.text import name_of, read_document

# A dotted key with very many parts takes the parser quadratic time. Each part is a word or a string, and its dot.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_PART}){{{limits.KEY_PARTS}}}", re.MULTILINE)
_DEEPEST = 8  # Tables and lists may be nested this deep.


def read_toml(path: Path | str) -> dict[str, Any]:
    text = read_document(path).replace("\u00a0", " ")  # Text from a web page has such no-break spaces.
    if found := _LONG_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{name_of(path)}, line {line}: a key may have at most {limits.KEY_PARTS} dotted parts")
    try:
        document = tomllib.loads(text)
        _check_depth(document, 0)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name_of(path)} is not a TOML campaign file: {error}") from None
    except RecursionError:
        raise InputError(f"{name_of(path)} has lists or tables nested more than {_DEEPEST} deep") from None
    except ValueError:
        raise InputError(f"{name_of(path)} has a number with thousands of digits") from None
    return document


def _check_depth(value: Any, depth: int) -> None:
    if depth > _DEEPEST:
        raise RecursionError
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_depth(item, depth + 1)
