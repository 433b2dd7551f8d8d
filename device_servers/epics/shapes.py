"""Which type of record holds a value, and how the value is converted each way."""

import functools
import math
import operator
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from device_servers.epics.base import Items, parse_number
from device_servers.epics.plan import has_states
from protocols.catalog import first_decimal
from protocols.codec import Codec

_STATES = "ZR ON TW TH FR FV SX SV EI NI TE EL TV TT FT FF".split()  # noqa: SIM905
STATE_SEVERITIES = [f"{each}SV" for each in _STATES]
"""The field that gives each state of a choice its alarm."""
_INDEXES = 2**16
_LONGEST_STRING, _LONGEST_UNIT = 39, 15
_TEXT_BYTES = 4096
_LINE_BYTES = 256


@dataclass(frozen=True)
class Shape:
    input_type: str
    output_type: str
    from_put: Callable[[Items], Any]
    """Raises ValueError where EPICS would fail, or would store something else."""
    to_epics: Callable[[Any], Any]
    """Gives what `Memory.store` takes, and raises if the record has no room for it."""
    fields: dict[str, Any] = field(default_factory=dict)
    blank: Any = None
    """Stands for no value. If None, the last value stays, and only the alarm tells."""
    is_number: bool = False
    """It is one number, so its record has alarm limits and deadbands."""
    is_text: bool = False
    form: str = ""
    """How pvAccess clients should print it."""


def shape_of(codec: Codec[Any], unit: str = "", *, writable: bool = False) -> Shape:
    kind, length = codec.value_type, codec.max_length
    if issubclass(kind, Enum) and has_states(codec):
        return _choice(kind)
    if issubclass(kind, str | Enum):
        return _lines(length) if length else text()
    if has_states(codec):
        return _FLAG
    if kind is int and not length and not writable:
        return _integer(unit)
    # Whole numbers too, since an integer record would turn a put of 133.9 into 133.
    if not length:
        return _double(unit, _precision(codec), "Exponential" if codec.decades else "")
    # EPICS cuts a put that is too long. With one element to spare, the driver can refuse it.
    return _doubles(unit, _precision(codec), length + writable)


@functools.cache
def text(size: int = _TEXT_BYTES) -> Shape:
    return Shape(
        "waveform",
        "waveform",
        functools.partial(_text, size),
        lambda value: cut(_word(value), size - 1).encode() + b"\0",
        {"NELM": size, "FTVL": "CHAR", "MPST": "On Change", "APST": "On Change"},
        blank="",
        is_text=True,
        form="String",
    )


def short_text() -> Shape:
    """For a reading. Every client takes it for a text without being told."""
    return Shape(
        "stringin", "stringout", str, lambda value: cut(value, _LONGEST_STRING).encode(), blank=""
    )


def cut(words: str, size: int) -> str:
    """At most `size` bytes. Three dots show that the end is missing."""
    data = words.replace("\0", "\\0").encode(errors="replace")
    return data.decode() if len(data) <= size else data[: size - 3].decode(errors="ignore") + "..."


@functools.cache
def _integer(unit: str) -> Shape:
    fields = {"EGU": cut(unit, _LONGEST_UNIT)}
    return Shape("int64in", "int64out", _number, operator.index, fields, is_number=True)


@functools.cache
def _double(unit: str, precision: int, form: str) -> Shape:
    fields = {"EGU": cut(unit, _LONGEST_UNIT), "PREC": precision}
    return Shape("ai", "ao", _number, float, fields, math.nan, is_number=True, form=form)


def _doubles(unit: str, precision: int, most: int) -> Shape:
    def to_epics(items: Sequence[float]) -> bytes:
        if len(items) > most:
            raise ValueError(f"The record holds {most} numbers, not {len(items)}.")
        return array("d", items).tobytes()

    fields = {"EGU": cut(unit, _LONGEST_UNIT), "PREC": precision, "NELM": most, "FTVL": "DOUBLE"}
    return Shape("waveform", "waveform", _numbers, to_epics, fields, blank=())


def _lines(count: int) -> Shape:
    """One long string, because each string of an array would end after 39 characters."""
    whole = text(max(_TEXT_BYTES, count * _LINE_BYTES))
    return replace(
        whole,
        from_put=lambda items: [
            each.strip() for each in whole.from_put(items).replace(",", "\n").splitlines()
        ],
        to_epics=lambda items: whole.to_epics("\n".join(map(_word, items))),
        blank=(),
    )


@functools.cache
def _choice(kind: type[Enum]) -> Shape:
    fields: dict[str, Any] = {}
    for index, each in enumerate(kind):
        fields |= {f"{_STATES[index]}ST": each.name, f"{_STATES[index]}VL": index}
    return _states("mbbi", "mbbo", {each.name: each for each in kind}, fields)


def _states(
    input_type: str, output_type: str, states: dict[str, Any], fields: dict[str, Any]
) -> Shape:
    values = list(states.values())

    def from_put(items: Items) -> Any:
        (item,) = items
        if isinstance(item, str) and item in states:
            return states[item]
        index = _number(items)
        if not (index.is_integer() and 0 <= index < _INDEXES):
            raise ValueError(item)
        # EPICS stores an index that has no state, and the handler refuses it.
        return values[int(index)] if index < len(values) else int(index)

    return Shape(input_type, output_type, from_put, values.index, fields)


_FLAG = _states("bi", "bo", {"False": False, "True": True}, {"ZNAM": "False", "ONAM": "True"})


def _number(items: Items) -> float:
    (number,) = _numbers(items)
    return number


def _numbers(items: Items) -> list[float]:
    return [parse_number(each) if isinstance(each, str) else float(each) for each in items]


def _text(size: int, items: Items) -> str:
    if len(items) == 1 and isinstance(string := items[0], str):  # As a plain caput sends it.
        items, size = string.encode(), min(size, _LONGEST_STRING)
    if not isinstance(items, bytes):
        raise ValueError("EPICS would take each item for the code of a character.")
    data = items.partition(b"\0")[0]
    if len(data) >= size:
        raise ValueError("EPICS may have cut the text.")
    return data.decode(errors="replace")


def _word(value: Any) -> str:
    return value.name if isinstance(value, Enum) else str(value)


def _precision(codec: Codec[Any]) -> int:
    """Enough decimals that a display which knows no exponents never shows a value as 0."""
    if codec.decades:
        digits, smallest = codec.decades
        return first_decimal(smallest) + digits - 1
    if codec.value_type is not float:
        return 0
    # Clients take a record with no decimals for an integer.
    return max(1, 6 if codec.decimals is None else codec.decimals)
