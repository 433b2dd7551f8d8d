"""Which type of record holds a value, and how the value is converted each way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from softioc import builder

from protocols.codec import Codec

_MOST_STATES = 16
_LONGEST_LABEL = 25
_TEXT_BYTES = 4096
_LINE_BYTES = 256


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Shape:
    make_input: Callable[..., Any]
    make_output: Callable[..., Any]
    labels: tuple[str, ...] = ()
    fields: dict[str, Any] = field(default_factory=dict)
    to_epics: Callable[[Any], Any] = _same
    from_epics: Callable[[Any], Any] = _same
    blank: Any = None
    """Stands for no value. If None, the last value stays, and only the alarm tells."""
    is_number: bool = False
    """It is one number, so its record has alarm limits and deadbands."""
    form: str = ""
    """How pvAccess clients should print it."""


def shape_of(codec: Codec[Any], unit: str = "", *, writable: bool = False) -> Shape:
    kind, length = codec.value_type, codec.max_length
    if issubclass(kind, Enum) and not length and _fits_states(kind):
        members = list(kind)
        return Shape(
            builder.mbbIn,
            builder.mbbOut,
            tuple(each.name for each in members),
            to_epics=members.index,
            from_epics=lambda index: members[index] if index < len(members) else index,
        )
    if issubclass(kind, str | Enum):
        return _lines(length) if length else text()
    if kind is bool and not length:
        return Shape(builder.boolIn, builder.boolOut, ("False", "True"))
    fields: dict[str, Any] = {"EGU": cut(unit, 15)}
    if kind is int and not length and not writable:
        return Shape(builder.int64In, builder.int64Out, fields=fields | {"MDEL": 0}, is_number=True)
    # Whole numbers too, since an integer record would turn a put of 133.9 into 133.
    fields["PREC"] = _precision(codec)
    form = "Exponential" if codec.decades else ""
    if not length:
        return Shape(
            builder.aIn, builder.aOut, fields=fields, blank=math.nan, is_number=True, form=form
        )
    # EPICS cuts a put that is too long. With one element to spare, the driver can refuse it.
    fields |= {"length": length + writable, "datatype": float}
    return Shape(
        builder.WaveformIn,
        builder.WaveformOut,
        fields=fields,
        from_epics=lambda array: array.tolist(),
        blank=(),
    )


def text(size: int = _TEXT_BYTES) -> Shape:
    return Shape(
        builder.longStringIn,
        builder.longStringOut,
        fields={"length": size, "MPST": "On Change", "APST": "On Change"},
        to_epics=lambda value: cut(_word(value), size - 1),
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
        fields=whole.fields,
        to_epics=lambda items: whole.to_epics("\n".join(map(_word, items))),
        from_epics=lambda given: [item.strip() for item in given.replace(",", "\n").splitlines()],
        blank=(),
    )


def _word(value: Any) -> str:
    return value.name if isinstance(value, Enum) else str(value)


def _fits_states(choices: type[Enum]) -> bool:
    return len(choices) <= _MOST_STATES and all(len(c.name) <= _LONGEST_LABEL for c in choices)


def _precision(codec: Codec[Any]) -> int:
    """Enough decimals that a display which knows no exponents never shows a value as 0."""
    if codec.decades:
        digits, smallest = codec.decades
        return max(0, math.ceil(-math.log10(smallest) - 1e-9)) + digits - 1
    if codec.value_type is not float:
        return 0
    # Clients take a record with no decimals for an integer.
    return max(1, 6 if codec.decimals is None else codec.decimals)
