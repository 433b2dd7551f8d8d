"""Turns what a person has typed into a value. Whatever could mean two things is refused."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from protocols.errors import InvalidValueError
from protocols.option import BOOLEAN

_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.A | re.S)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LIKE_A_NUMBER = re.compile(r"[-+\N{MINUS SIGN}.,\d]")
_TIGHT_COMMA = re.compile(r"\d,\d")
_OTHER_SPELLINGS = {"degC": ("°C", "C"), "count": ("counts",), "L/s": ("l/s",), "us": ("µs",)}
_LONGEST_NUMBER = 100


@dataclass(frozen=True)
class Expected:
    """What an attribute or a command's argument takes."""

    label: str
    """What messages call it, such as "Capacitance" or "number of steps"."""
    value_type: type
    """int, float, bool or str. For a sequence, the type of its items."""
    unit: str = ""
    choices: tuple[str, ...] = ()
    """The labels of an enumeration. The value is then one of them, as a text."""
    is_sequence: bool = False

    @classmethod
    def of(cls, label: str, value_type: type, unit: str = "", many: bool = False) -> "Expected":
        """As the constructor, but `value_type` may also be an Enum."""
        if issubclass(value_type, Enum):
            return cls(label, str, unit, tuple(value_type.__members__), many)
        return cls(label, value_type, unit, (), many)


def parse_value(text: str, expected: Expected) -> Any:
    """The value, or a list for a sequence. Raises InvalidValueError. It checks no range.

    A number may have a decimal comma, and be followed by its unit. No unit is converted.
    """
    try:
        if expected.is_sequence:
            return [_item(each, expected) for each in _items(text, expected)]
        return _item(text, expected)
    except ValueError as cause:
        raise InvalidValueError(
            f"{text[:80]!r} is no value for {expected.label}. {cause}"
        ) from None


def parse_arguments(words: Sequence[str], expected: Sequence[Expected]) -> list[Any]:
    """A command's arguments from words, among which a unit may be a word of its own."""
    if len(expected) == 1 and words:
        return [parse_value(" ".join(words), expected[0])]
    left, texts = list(words), []
    for position, each in enumerate(expected[: len(words)], start=1):
        texts.append(left.pop(0))
        has_spare_word = len(left) > len(expected) - position
        if has_spare_word and _is_numeric(each) and not _LIKE_A_NUMBER.match(left[0]):
            texts[-1] += f" {left.pop(0)}"
    if left or len(texts) != len(expected):
        wanted = ", then ".join(e.label + f" in {e.unit}" * bool(e.unit) for e in expected)
        raise InvalidValueError(f"Give {wanted}." if wanted else "This command takes no argument.")
    return [parse_value(text, each) for text, each in zip(texts, expected, strict=True)]


def _is_numeric(expected: Expected) -> bool:
    return expected.value_type in (int, float) and not expected.choices


def _item(text: str, expected: Expected) -> Any:
    if expected.choices:
        by_lower = {choice.lower(): choice for choice in expected.choices}
        if (label := re.sub(r"[ -]", "_", text.strip()).lower()) in by_lower:
            return by_lower[label]
        raise ValueError(f"Give one of {', '.join(expected.choices)}.")
    if expected.value_type is bool:
        try:
            return BOOLEAN.convert(text.strip())
        except ValueError:
            raise ValueError("Give true or false, or on or off.") from None
    return _number(text, expected) if _is_numeric(expected) else text


def _number(text: str, expected: Expected) -> float:
    kind = "a whole number" if expected.value_type is int else "a number"
    advice = f"Give {kind} " + (f"in {expected.unit}." if expected.unit else "without a unit.")
    found = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not found or len(found[1]) > _LONGEST_NUMBER or not _is_unit(found[2].strip(), expected):
        raise ValueError(advice)
    digits = found[1].replace(",", ".")
    if _THOUSANDS.fullmatch(found[1]):
        raise ValueError(f"Write {digits} or {digits.replace('.', '')}, whichever you mean.")
    if expected.value_type is int:
        # In 1.000 the point may stand between thousands.
        if not re.fullmatch(r"[+-]?\d+(\.0{0,2})?", digits):
            raise ValueError(advice)
        return int(digits.partition(".")[0])
    if not math.isfinite(number := float(digits)):
        raise ValueError(advice)
    return number


def _is_unit(text: str, expected: Expected) -> bool:
    """Letter case is free, except where it tells milli from mega or kelvin from kilo."""
    unit = expected.unit
    if text in ("", unit, *_OTHER_SPELLINGS.get(unit, ())):
        return True
    return len(unit) > 1 and unit[0] not in "mM" and text.lower() == unit.lower()


def _items(text: str, expected: Expected) -> list[str]:
    """Spaces, commas or semicolons stand between the items, and brackets may stand around all."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
    if ";" in text:
        return text.split(";")
    words: list[str] = []
    for part in [text] if _has_decimal_commas(text, expected) else text.split(","):
        if not part.strip():
            raise ValueError("An item is missing.")
        for position, word in enumerate(part.split()):
            if position and _is_numeric(expected) and not _LIKE_A_NUMBER.match(word):
                words[-1] += f" {word}"
            else:
                words.append(word)
    return words


def _has_decimal_commas(text: str, expected: Expected) -> bool:
    if expected.value_type is not float or "." in text or not _TIGHT_COMMA.search(text):
        return False
    numbers = [word for word in text.split() if _LIKE_A_NUMBER.match(word)]
    if len(numbers) > 1 and not re.search(r",\s|\s,", text):
        return True
    raise ValueError("A comma may be a decimal sign here. Put spaces between the numbers instead.")
