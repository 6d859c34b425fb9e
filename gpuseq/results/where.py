"""Choosing results by conditions on their fields, such as `decoder=fano` or `p_ins<0.1`, and ordering them."""

import json
import math
import operator
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from gpuseq.codes.convolutional import canonical_name, canonical_puncture
from gpuseq.codes.spellings import read_puncture
from gpuseq.errors import InputError, check_choice
from gpuseq.model.coverage import Coverage
from gpuseq.results.result import FIELDS, Result
from gpuseq.support import values

Where = str | Iterable[str] | None
_ORDERS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_FIELD_AND_SIGN = r"([A-Za-z][\w-]*)\s*(<=|>=|!=|==|=|<|>)"
_NOTHING = ("none", "null", "-")


def field_value(result: Result, name: str) -> Any:
    """Return a field of a result, or `p`, which is the larger of Pi and Pd."""
    if name == "p":
        return None if result.p_ins is None else max(result.p_ins, result.p_del or 0)
    return getattr(result, name)


def field_names(option: str, text: str) -> list[str]:
    """Read a list of fields.

    >>> field_names("--columns", "Code, p-sub,fer")
    ['code', 'p_sub', 'fer']
    """
    if not (names := re.findall(r"[^,\s]+", text.lower().replace("-", "_"))):
        raise InputError(f"{option} names no field: give some, such as code,p,fer")
    for name in names:
        check_choice(f"field of {option}", name, ("p", *FIELDS))
    return list(dict.fromkeys(names))


def in_order(results: list[Result], sort: str | None) -> list[Result]:
    """Sort by the fields that `--sort` names. A rate without a value goes by its upper bound, and other nulls last."""
    for typed in reversed(re.findall(r"[^,\s]+", sort or "")):
        [name] = field_names("--sort", typed.removeprefix("-"))
        keyed = [(field_value(own, name), getattr(own, name + "_high", None), own) for own in results]
        known = [(high if value is None else value, own) for value, high, own in keyed if (value, high) != (None, None)]
        known.sort(key=lambda pair: _in_natural_order(pair[0]), reverse=typed.startswith("-"))
        results = [own for _, own in known] + [own for value, high, own in keyed if (value, high) == (None, None)]
    return results


def _in_natural_order(value: Any) -> Any:
    """Return a key by which random:9 comes before random:10."""
    if not isinstance(value, str):
        return value
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", value)]


class Condition(NamedTuple):
    field: str
    sign: str
    value: str

    def holds(self, result: Result) -> bool:
        """Say whether a result meets the condition.

        A field that does not apply equals `none`, and is neither above nor below anything.
        """
        actual = field_value(result, self.field)
        if self.sign not in _ORDERS:
            return self._equals(actual, result) == (self.sign != "!=")
        if isinstance(actual, str):
            raise InputError(f"--where: {self.field} is text, so it takes = or !=, not {self.sign}")
        bound = self._parsed(values.number, self.value)
        return actual is not None and bool(_ORDERS[self.sign](actual, bound))

    def _equals(self, actual: Any, result: Result) -> bool:
        """Compare with the whole value, or with each of those that commas part, for generators have commas too."""
        parts = [part.strip() for part in self.value.lower().split(",")]
        if actual is None:
            sends_all = self.field == "puncture" and self._meaning(self.value, result) is None
            return sends_all or any(part in _NOTHING for part in parts)
        if self.field == "id":
            return str(actual).startswith(tuple(filter(None, parts)))
        if isinstance(actual, str):
            return self._meaning(actual, result) in [self._meaning(text, result) for text in (self.value, *parts)]
        parts = [part for part in self._parsed(values.items, self.value.lower()) if part not in _NOTHING]
        if isinstance(actual, float):
            return any(math.isclose(actual, self._parsed(values.number, part), rel_tol=1e-9) for part in parts)
        return actual in [
            self._parsed(values.boolean if type(actual) is bool else values.integer, part) for part in parts
        ]

    def _meaning(self, text: str, result: Result) -> Any:
        """Return a value that is the same for all spellings of one setting."""
        with suppress(ValueError):
            if self.field == "code":
                text = canonical_name(text)
            elif self.field == "puncture":
                return canonical_puncture(read_puncture(text, (result.puncture or "0,0").count(",") + 1))
            elif self.field == "coverage":
                return Coverage.parse(text)
            elif self.field.endswith("_settings"):
                return json.loads(text)
        return text.lower().replace(" ", "").replace("-", "_")

    def _parsed(self, parse: Any, text: str) -> Any:
        return values.named(f"--where {self.field}", parse, text)


def conditions(where: Where) -> list[Condition]:
    """Read the conditions in one or several texts.

    >>> [tuple(condition) for condition in conditions("code=171,133, p_ins < 0.1")]
    [('code', '=', '171,133'), ('p_ins', '<', '0.1')]
    """
    found = []
    for text in [where] if isinstance(where, str) else where or ():
        before, *parts = re.split(rf"(?:^|,|\sand\s|\s)\s?{_FIELD_AND_SIGN}", " ".join(str(text).split()))
        if before or not parts:
            raise InputError(f"--where {text!r} must be like decoder=fano or 'p_ins<0.1' (a shell needs the quotes)")
        for name, sign, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            check_choice("field", name := name.lower().replace("-", "_"), ("p", *FIELDS))
            if not (value := value.strip(" ,'\"")):
                raise InputError(f"--where {text!r} lacks a value after {name}{sign}")
            found.append(Condition(name, sign, value))
    return found


def chosen(results: Sequence[Result], wanted: Sequence[Condition]) -> list[Result]:
    """Return the results that meet all conditions. To find none is an error, as it is most often a slip."""
    met = [result for result in results if all([condition.holds(result) for condition in wanted])]  # noqa: C419
    if wanted and not met:
        raise InputError(f"none of the {len(results)} points has {' and '.join(map(''.join, wanted))}")
    return met
