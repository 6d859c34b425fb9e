"""Numbers, durations and lists as people type them. Each function raises ValueError with what to type instead."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any, TypeVar

from gpuseq.errors import InputError, suggestion

T = TypeVar("T")
MOST_DIGITS = 100
MOST_LISTED = 100_000
_RANGE_NUMBER = r"[-+\u2212]?[\d.][\d._]*(?:[eE][-+]?\d+)?[%kKMG]?"
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def named(name: str, parse: Callable[[Any], T], value: Any) -> T:
    """Return `parse(value)`, with the setting's name in any error."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _short_text(value: Any) -> str:
    if (isinstance(value, int) and abs(value) >= 10**MOST_DIGITS) or len(text := str(value).strip()) > MOST_DIGITS:
        raise ValueError(f"a number may have at most {MOST_DIGITS} digits")
    return text


def _decimal(value: Any) -> Decimal:
    text = _short_text(value).replace("\u2212", "-")
    try:
        exact = Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except (InvalidOperation, ArithmeticError):
        raise ValueError(f"{value!r} is not a number; write it like 0.01, 1e6 or 1_000_000") from None
    if not exact.is_finite() or not math.isfinite(exact):
        raise ValueError(f"{value!r} is not a finite number")
    return exact


def number(value: Any) -> float:
    """Read a number. The hexadecimal form is that of `float.hex`, which names a float exactly.

    >>> number("1e-2"), number("5%"), number("0x1.8p-1")
    (0.01, 0.05, 0.75)
    """
    return float.fromhex(value) if is_hexadecimal(value) else float(_decimal(value))


def is_hexadecimal(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"-?0x[01]\.[\da-f]{1,13}p[-+]\d{1,3}", value))


def as_typed(value: float) -> float:
    """Return the decimal of up to six digits that a computed float was meant to be. Any other float stays as it is.

    >>> as_typed(0.1 + 0.2), as_typed(1 / 3)
    (0.3, 0.3333333333333333)
    """
    short = float(f"{value:.6g}")
    return short + 0.0 if math.isclose(short, value, rel_tol=1e-11) else value  # Adding 0.0 turns -0.0 into 0.0.


def integer(value: Any) -> int:
    """Read a whole number.

    >>> integer("1e6"), integer("1_000_000"), integer("1,000,000"), integer("2.5k")
    (1000000, 1000000, 1000000, 2500)
    """
    text = _short_text(value)
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        text = text.replace(",", "")
    exact = _decimal(_without_suffix(text))
    if exact != exact.to_integral_value():
        raise ValueError(f"{value!r} is not a whole number")
    return int(exact)


def _without_suffix(text: str) -> str:
    """Write 2.5k as 2.5e3, and likewise for M and G."""
    suffix = re.fullmatch(r"([\d.]+)([kKMG])", text)
    return f"{suffix[1]}e{3 * '_KMG'.index(suffix[2].upper())}" if suffix else text


def duration(value: Any) -> float:
    """Read a duration, and return its seconds.

    >>> duration("10m"), duration("1h 30min"), duration(90), duration("1-02:00:00")
    (600.0, 5400.0, 90.0, 93600.0)
    """
    text = _short_text(value).lower()
    part = r"([\d.]+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)\s*"
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return float(sum(int(count or 0) * unit for count, unit in zip(clock.groups(), _SECONDS.values(), strict=True)))
    if re.fullmatch(f"(?:{part})+", text):
        return sum(number(count) * _SECONDS[unit[0]] for count, unit in re.findall(part, text))
    try:
        return number(text)
    except ValueError:
        raise ValueError(f"{value!r} is not a duration; write it like 90s, 10m, 1h30m or 02:00:00") from None


def clock(seconds: float) -> str:
    """Write a duration in its two largest units.

    >>> clock(59), clock(61), clock(7260), clock(2e5)
    ('59s', '1m01s', '2h01m', '2d07h')
    """
    if seconds >= 1000 * 86400:
        return f"{seconds / (365 * 86400):.2g} years"
    for large, small, (first, second) in ((86400, 3600, "dh"), (3600, 60, "hm"), (60, 1, "ms")):
        if seconds >= large:
            return f"{int(seconds // large)}{first}{int(seconds % large // small):02}{second}"
    return f"{int(seconds)}s"


def word(value: Any) -> str:
    return str(value).strip().lower()


def items(value: Any) -> list[Any]:
    """Split one value, a list, or text with commas, and write out the ranges among them.

    >>> items("0.01, 0.02"), items([1, "2,3"]), items("0.1:0.1:0.3"), items("1:3,8")
    (['0.01', '0.02'], [1, '2', '3'], ['0.1', '0.2', '0.3'], ['1', '2', '3', '8'])
    """
    if isinstance(value, str):
        parts = [part for part in re.split(r"[,\s]+", ":".join(map(str.strip, value.split(":")))) if part]
        # "0,01" and "100,000" are one number each to their writers, and would silently be two here.
        if any(re.fullmatch(r"0\d+", part) for part in parts[1:]):
            raise ValueError(f"{value!r} is ambiguous: a comma parts a list, so write 0.01 or 100000")
        lists: Iterable[list[Any]] = map(_range, parts)
    else:
        lists = map(items, value) if isinstance(value, Iterable) else [[value]]
    found = list(itertools.islice(itertools.chain.from_iterable(lists), MOST_LISTED + 1))
    if len(found) > MOST_LISTED:
        raise ValueError(f"the list has more than {MOST_LISTED:,} values, which is the limit of a grid")
    if not found:
        raise ValueError("the list is empty")
    return found


def _range(text: str) -> list[str]:
    """Write out START:STEP:END or START:END, as MATLAB does but in exact decimals. Other text is one value."""
    if not re.fullmatch(rf"{_RANGE_NUMBER}(:{_RANGE_NUMBER}){{1,2}}", text):
        return [text]
    start, *steps, end = (_decimal(_without_suffix(part)) for part in text.split(":"))
    step = steps[0] if steps else Decimal(1)
    # With its step left out or given last, a range of probabilities would silently be its first value alone.
    lacks_its_step = abs(step) > max(abs(start), abs(end))
    if not float(step) or (end - start) / step < 0 or (lacks_its_step and abs(step) > abs(end - start)):
        raise ValueError(f"the range {text} does not step to its end: write START:STEP:END, such as 0.01:0.01:0.05")
    if (last := (end - start) / step) >= MOST_LISTED:
        raise ValueError(f"the range {text} has more than {MOST_LISTED:,} values, which is the limit of a grid")
    return [str(start + index * step) for index in range(int(last) + 1)]


def code_text(value: Any) -> str:
    """Return a code's name. Generators that are given as numbers are refused, unless each is a single octal digit."""
    text = joined(value)
    if not isinstance(value, str) and re.fullmatch(r"[\d\s,.()\[\]]+", text) and re.search(r"\d\d|[89]", text):
        raise ValueError(
            f"the numbers {text} do not show whether they were typed in octal, for 0o25 is the same number as 21: "
            'put the generators in quotes, as in "171,133"'
        )
    return text


def codes(value: Any) -> list[Any]:
    """Split a list of codes. Commas part generators, so they part codes only where all have names.

    >>> codes("cc1,cc2"), codes("171,133"), codes([7, 5])
    (['cc1', 'cc2'], ['171,133'], ['7,5'])
    """
    if isinstance(value, str):
        have_names = re.fullmatch(r"(?i)((cc\d|(random|twoway):\d+(\.\.\d+)?)[,\s]*)+", value.strip())
        return items(value) if have_names else [value]
    if not isinstance(value, Iterable):
        return [code_text(value) if isinstance(value, Real) else value]
    parts = list(value)
    if not parts:
        raise ValueError("the list is empty")
    if all(isinstance(part, Real) for part in parts):
        return [code_text(parts)]
    return [code for part in parts for code in codes(part)]


def joined(value: Any) -> str:
    """Return text with commas, also from a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def whole(name: str, value: Any) -> int:
    """Read an argument that counts something. 20.0 and NumPy's 20 become 20, for they would hash as other values."""
    return value if type(value) is int and abs(value) < 2**64 else named(name, integer, value)


def settle_numbers(frozen: Any, whole: Iterable[str] = (), real: Iterable[str] = ()) -> None:
    """Give the named fields of a frozen dataclass the types int and float, unless they are None."""
    for names, kind, parse in ((whole, int, integer), (real, float, number)):
        for name in names:
            value = getattr(frozen, name)
            if value is not None and (type(value) is not kind or not abs(value) < 2**64):
                object.__setattr__(frozen, name, named(name, parse, value))


def boolean(value: Any) -> bool:
    text = word(value).removesuffix(".0")
    if text not in (*(true := ("true", "yes", "on", "1", "t", "y")), "false", "no", "off", "0", "f", "n"):
        raise ValueError(f"{value!r} is neither true nor false")
    return text in true


def choice(*known: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if (found := word(value).replace("-", "_")) not in known:
            raise ValueError(f"unknown value {value!r}: {suggestion(found, known)}")
        return found

    return parse


def or_auto(parse: Callable[[Any], T]) -> Callable[[Any], T | None]:
    """Extend a parser by `auto`, which asks for the default as leaving the setting out does."""
    return lambda value: None if isinstance(value, str) and word(value) == "auto" else parse(value)


def lines(value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(line, str) for line in value):
        raise ValueError("it must be a list of texts")
    return list(value)


def laws(value: Any) -> list[Any]:
    """Split a list of coverage laws. A comma parts two of them only where a name follows it.

    >>> laws("poisson:2,nbinom:6,2")
    ['poisson:2', 'nbinom:6,2']
    """
    parts = value if isinstance(value, list | tuple) else [value]
    return items([]) if not parts else [law for part in parts for law in re.split(r",\s*(?=[A-Za-z])", str(part))]


def objects(value: Any) -> list[Any]:
    """Split a list of names, which commas part, or of objects, which stay as they are."""
    if isinstance(value, str):
        return items(value)
    if hasattr(value, "name") or not isinstance(value, Iterable):
        return [value]
    return [item for part in value for item in objects(part)] or items([])


def as_given(value: Any) -> Any:
    """Leave a name or an object as it is; it is checked where it is used."""
    return value
