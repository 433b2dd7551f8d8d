"""Tango's description of an attribute or a command, derived from the driver's declaration."""

import math
import re
from collections.abc import Sequence
from enum import Enum
from typing import Any

import tango

from protocols.catalog import first_decimal, short_format
from protocols.codec import Decades
from protocols.command import Argument
from protocols.parameter import Parameter

_ARRAY_TYPES = {int: tango.DevLong64, float: tango.DevDouble, bool: bool, str: str}
_ENOUGH_DECIMALS = 15
"""For any value, because Taurus takes two numbers within 1e-15 for equal."""
_ENOUGH_DIGITS = 10
"""Before the point, for a value whose range is not declared. Any 32-bit number fits."""


def attribute_configuration(parameter: Parameter[Any], choices: list[Enum]) -> dict[str, Any]:
    codec = parameter.codec
    found: dict[str, Any] = {"doc": value_doc(parameter), "dtype": codec.value_type}
    if parameter.unit:
        found["unit"] = parameter.unit
    if choices:
        found |= {"dtype": tango.DevEnum, "enum_labels": [choice.name for choice in choices]}
    elif codec.max_length:
        found |= {"dtype": (_ARRAY_TYPES[codec.value_type],), "max_dim_x": codec.max_length}
    if codec.value_type is int:
        found |= {"abs_change": 1, "archive_abs_change": 1}
    elif codec.value_type is float and codec.resolution:
        half_step = codec.resolution / 2  # A whole step can fall short in floating point.
        found |= {"abs_change": half_step, "archive_abs_change": half_step}
    elif codec.value_type is float:
        found |= {"rel_change": 0.001, "archive_rel_change": 0.001}
    found |= parameter.relative_changes
    if parameter.noise:
        found |= {"archive_abs_change": parameter.noise, "archive_rel_change": None}
    if codec.value_type in (int, float):
        found["format"] = _tango_format(parameter)
    if isinstance(parameter.limits, tuple) and parameter.writable:
        found["min_value"], found["max_value"] = parameter.limits
    return found


def value_doc(parameter: Parameter[Any]) -> str:
    """Tango's own refusal of a value does not give the range, so the description does."""
    limits = parameter.limits
    span = " Range: {:.10g} to {:.10g}.".format(*limits) if isinstance(limits, tuple) else ""
    return f"{parameter.doc}.{span}"


def _tango_format(parameter: Parameter[Any]) -> str:
    """Taurus prints as many fixed decimals as a format's precision, whatever its letter."""
    codec = parameter.codec
    if parameter.writable:
        return _setter_format(parameter)
    if codec.decades:
        return f"%.{_decimals_for(codec.decades)}g"
    return short_format(codec)


def _setter_format(parameter: Parameter[Any]) -> str:
    """A format that holds every set value, since stock setters write back what they show.

    If it rounds the set value, Taurus takes the field for edited. ATK's wheel needs a width, and
    has as many digits as that, not counting the point or the sign. An exponent would stand behind
    all the decimals that Taurus needs, where ATK cuts it off.
    """
    codec, limits = parameter.codec, parameter.limits
    decimals = 0 if codec.value_type is int else codec.decimals
    if decimals is None:
        decimals = max(_ENOUGH_DECIMALS, _decimals_for(codec.decades) if codec.decades else 0)
    largest = max(map(abs, limits)) if isinstance(limits, tuple) else parameter.hints["largest"]
    digits = len(str(int(round(largest, decimals)))) if largest < math.inf else _ENOUGH_DIGITS
    width = "" if codec.max_length else digits + decimals
    return f"%{width}d" if codec.value_type is int else f"%{width}.{decimals}f"


def _decimals_for(decades: Decades) -> int:
    return first_decimal(decades.smallest) + decades.digits - 1


def display_of(parameter: Parameter[Any]) -> dict[str, Any]:
    """How our own clients show a number, where its Tango format does not say so."""
    codec = parameter.codec
    if codec.value_type not in (int, float):
        return {}
    short, full = short_format(codec), _tango_format(parameter)
    if short == full:
        return {}
    return {"format": short, "instead_of": full, "logarithmic": codec.decades is not None}


def label_of(name: str) -> str:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z][a-z]*|\d+", name)
    return " ".join([words[0], *(word if word.isupper() else word.lower() for word in words[1:])])


def command_type(items: Sequence[Argument]) -> Any:
    """Tango passes one value each way, so several go in one array: numbers first, then texts."""
    types = {str if is_text(each) else each.value_type for each in items}
    if not items:
        return None
    if len(types) > 1 and str in types:
        return tango.DevVarDoubleStringArray
    item_type = types.pop() if len(types) == 1 else float
    return (item_type,) if len(items) > 1 or items[0].max_length else item_type


def is_text(item: Argument) -> bool:
    return issubclass(item.value_type, str | Enum)


def command_doc(items: Sequence[Argument]) -> str:
    def describe(item: Argument) -> str:
        if issubclass(item.value_type, Enum):
            return f"{item.label} ({' or '.join(item.value_type.__members__)})"
        span = " from {:.10g} to {:.10g}".format(*item.limits) if item.limits else ""
        return f"{item.label}{span}{f' in {item.unit}' if item.unit else ''}"

    if command_type(items) == tango.DevVarDoubleStringArray:
        parts = [[each for each in items if is_text(each) == texts] for texts in (False, True)]
        return " and ".join(f"[{', '.join(map(describe, part))}]" for part in parts)
    return f"[{', '.join(map(describe, items))}]" if len(items) > 1 else describe(items[0])
