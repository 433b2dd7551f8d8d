"""Which type of record holds a value, and how the value is converted each way."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from softioc import builder

from device_servers.epics.base import Items, parse_number
from device_servers.epics.plan import has_states
from protocols.catalog import first_decimal
from protocols.codec import Codec

_STATES = "ZR ON TW TH FR FV SX SV EI NI TE EL TV TT FT FF"
STATE_SEVERITIES = [f"{each}SV" for each in _STATES.split()]
"""The field that gives each state of a choice its alarm."""
_INDEXES = 2**16
_LONGEST_STRING = 39
_TEXT_BYTES = 4096
_LINE_BYTES = 256


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Shape:
    make_input: Callable[..., Any]
    make_output: Callable[..., Any]
    from_put: Callable[[Items], Any]
    """Raises ValueError where EPICS would fail, or would store something else."""
    labels: tuple[str, ...] = ()
    fields: dict[str, Any] = field(default_factory=dict)
    to_epics: Callable[[Any], Any] = _same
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
        return _states(builder.mbbIn, builder.mbbOut, {each.name: each for each in kind})
    if issubclass(kind, str | Enum):
        return _lines(length) if length else text()
    if has_states(codec):
        return _states(builder.boolIn, builder.boolOut, {"False": False, "True": True})
    fields: dict[str, Any] = {"EGU": cut(unit, 15)}
    if kind is int and not length and not writable:
        fields["MDEL"] = 0
        return Shape(builder.int64In, builder.int64Out, _number, fields=fields, is_number=True)
    # Whole numbers too, since an integer record would turn a put of 133.9 into 133.
    fields["PREC"] = _precision(codec)
    form = "Exponential" if codec.decades else ""
    if not length:
        return Shape(
            builder.aIn,
            builder.aOut,
            _number,
            fields=fields,
            blank=math.nan,
            is_number=True,
            form=form,
        )
    # EPICS cuts a put that is too long. With one element to spare, the driver can refuse it.
    fields |= {"length": length + writable, "datatype": float}
    return Shape(builder.WaveformIn, builder.WaveformOut, _numbers, fields=fields, blank=())


def text(size: int = _TEXT_BYTES) -> Shape:
    return Shape(
        builder.longStringIn,
        builder.longStringOut,
        functools.partial(_text, size),
        fields={"length": size, "MPST": "On Change", "APST": "On Change"},
        to_epics=lambda value: cut(_word(value), size - 1),
        blank="",
        is_text=True,
    )


def short_text() -> Shape:
    """For a reading. Every client takes it for a text without being told."""
    return Shape(
        builder.stringIn,
        builder.stringOut,
        _same,
        to_epics=lambda value: cut(value, _LONGEST_STRING),
        blank="",
    )


def cut(words: str, size: int) -> str:
    """At most `size` bytes. Three dots show that the end is missing."""
    data = words.replace("\0", "\\0").encode(errors="replace")
    return data.decode() if len(data) <= size else data[: size - 3].decode(errors="ignore") + "..."


def _lines(count: int) -> Shape:
    """One long string, because each string of an array would end after 39 characters."""
    whole = text(max(_TEXT_BYTES, count * _LINE_BYTES))
    return Shape(
        whole.make_input,
        whole.make_output,
        lambda items: [
            each.strip() for each in whole.from_put(items).replace(",", "\n").splitlines()
        ],
        fields=whole.fields,
        to_epics=lambda items: whole.to_epics("\n".join(map(_word, items))),
        blank=(),
        is_text=True,
    )


def _states(
    make_input: Callable[..., Any], make_output: Callable[..., Any], states: dict[str, Any]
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

    return Shape(make_input, make_output, from_put, tuple(states), to_epics=values.index)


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
