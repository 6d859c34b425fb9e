"""Choosing results by conditions on their fields, such as `decoder=fano` or `p_ins<0.1`."""

import math
import operator
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gpuseq.campaign.results.result import FIELDS, Result
from gpuseq.errors import InputError, check_choice
from gpuseq.support import values

Where = str | Iterable[str] | None
_ORDERS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_START = r"([A-Za-z][\w-]*)\s*(<=|>=|!=|==|=|<|>)"
_NOTHING = ("none", "null", "-")


class Condition(NamedTuple):
    field: str
    sign: str
    value: str

    def holds(self, result: Result) -> bool:
        """A field that does not apply equals `none`, and is neither above nor below anything."""
        if self.field == "p":
            own: Any = None if result.p_ins is None else max(result.p_ins, result.p_del or 0)
        else:
            own = getattr(result, self.field)
        if self.sign not in _ORDERS:
            return self._equals(own) == (self.sign != "!=")
        if isinstance(own, str):
            raise InputError(f"--where: {self.field} is text, so it takes = or !=, not {self.sign}")
        bound = self._parsed(values.number, self.value)
        return own is not None and bool(_ORDERS[self.sign](own, bound))

    def _equals(self, own: Any) -> bool:
        """The whole value, or one of those that commas part. Generators have commas of their own."""
        parts = [part.strip() for part in self.value.lower().split(",")]
        if own is None:
            return any(part in _NOTHING for part in parts)
        if self.field == "id":
            return str(own).startswith(tuple(filter(None, parts)))
        if isinstance(own, str):
            return own.lower().replace(" ", "") in (self.value.lower().replace(" ", ""), *parts)
        parts = [part for part in self._parsed(values.items, self.value.lower()) if part not in _NOTHING]
        if isinstance(own, float):
            return any(math.isclose(own, self._parsed(values.number, part), rel_tol=1e-9) for part in parts)
        return own in [self._parsed(values.boolean if type(own) is bool else values.integer, part) for part in parts]

    def _parsed(self, parse: Any, text: str) -> Any:
        return values.named(f"--where {self.field}", parse, text)


def conditions(where: Where) -> list[Condition]:
    """
    >>> [tuple(condition) for condition in conditions("code=171,133, p_ins < 0.1")]
    [('code', '=', '171,133'), ('p_ins', '<', '0.1')]
    """
    found = []
    for text in [where] if isinstance(where, str) else where or ():
        before, *parts = re.split(rf"(?:^|,|\sand\s|\s)\s?{_START}", " ".join(str(text).split()))
        if before or not parts:
            raise InputError(f"--where {text!r} must be like decoder=fano or 'p_ins<0.1' (a shell needs the quotes)")
        for name, sign, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            check_choice("field", name := name.lower().replace("-", "_"), ("p", *FIELDS))
            if not (value := value.strip(" ,'\"")):
                raise InputError(f"--where {text!r} lacks a value after {name}{sign}")
            found.append(Condition(name, sign, value))
    return found


def chosen(results: Sequence[Result], wanted: Sequence[Condition]) -> list[Result]:
    """Those that meet all conditions. To find none is an error, as it is most often a slip."""
    met = [result for result in results if all([condition.holds(result) for condition in wanted])]  # noqa: C419
    if wanted and not met:
        raise InputError(f"none of the {len(results)} points has {' and '.join(map(''.join, wanted))}")
    return met
