"""An instrument's values in the forms that Bluesky stores, and a plan's in those that we send."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ophyd_async.core import Array1D

from device_servers.client.base import Attribute
from protocols.errors import InvalidValueError
from protocols.parameter import Kind, Limits
from protocols.plain import as_text, plain
from protocols.typed_values import Expected

Document = dict[str, Any]
"""A reading or a data key."""
Documents = dict[str, Document]

GAP = -1
"""The severity of a reading that has no value."""
SEVERITIES = {"WARNING": 1, "ALARM": 2, "INVALID": GAP}

# A whole number is a float too, because it may have to be NaN, and a column has one type.
_STORED_AS = {bool: bool, int: float, float: float, str: str}
_DTYPES = {bool: "boolean", float: "number", str: "string"}
_LONGEST_TEXT = 1024
_WORDS = {bool: "True or False", int: "a whole number", float: "a finite number", str: "a text"}


def datatype(expected: Expected) -> Any:
    """Of a signal."""
    if not expected.is_sequence:
        return _STORED_AS[expected.value_type]
    item = np.dtype(expected.value_type).type
    return Sequence[str] if expected.value_type is str else Array1D[item]


def document(expected: Expected, value: Any, time: float, severity: int = 0) -> Document:
    """Even None gets the declared type, or Tiled would turn the whole column into texts."""
    kind = _STORED_AS[expected.value_type]
    if expected.is_sequence:
        value = [] if value is None else value
    elif value is None:
        value = math.nan if kind is float else kind()
    else:
        value = kind(value)
    return {"value": value, "timestamp": time, "alarm_severity": severity}


def data_key(attribute: Attribute, limits: Limits | None = None) -> Document:
    expected = attribute.expected
    kind = expected.value_type if expected.is_sequence else _STORED_AS[expected.value_type]
    text = f"<U{max(map(len, expected.choices), default=_LONGEST_TEXT)}"
    low, high = (each if math.isfinite(each) else None for each in limits or (math.nan, math.nan))
    key = {
        "source": attribute.source,
        "dtype": "array" if expected.is_sequence else _DTYPES[kind],
        "dtype_numpy": text if kind is str else np.dtype(kind).str,
        "shape": [None] if expected.is_sequence else [],
        "units": expected.unit or None,
        "precision": attribute.precision,
        "choices": list(expected.choices) or None,
        "limits": limits and {"control": {"low": low, "high": high}},
    }
    return {name: value for name, value in key.items() if value is not None}


def to_send(attribute: Attribute, value: Any, limits: Limits | None = None) -> Any:
    """Raises InvalidValueError. Only a position is rounded to a whole number."""
    value = plain(value)
    if not attribute.expected.is_sequence:
        return _item(attribute, value, limits)
    if not isinstance(value, list):
        raise InvalidValueError(f"It must be a list, not {value!r}.")
    return [_item(attribute, each, limits) for each in value]


def _item(attribute: Attribute, value: Any, limits: Limits | None) -> Any:
    kind, choices = attribute.expected.value_type, attribute.expected.choices
    if choices and value not in choices:
        raise InvalidValueError(f"It must be one of {', '.join(choices)}, not {value!r}.")
    if kind is int and attribute.kind == Kind.POSITION.name:
        if not _fits(float, value):
            raise InvalidValueError(f"It must be {_WORDS[float]}, not {value!r}.")
        value = round(value)
    if not _fits(kind, value):
        raise InvalidValueError(f"It must be {_WORDS[kind]}, not {value!r}.")
    if limits and not limits[0] <= value <= limits[1]:
        low, high = map(as_text, limits)
        span = f"from {low} to {high} {attribute.expected.unit}".rstrip()
        raise InvalidValueError(f"It must be {span}, not {as_text(value)}.")
    return kind(value)


def _fits(kind: type, value: Any) -> bool:
    if kind is str:
        return isinstance(value, str)
    is_number = isinstance(value, int | float) and -math.inf < value < math.inf
    return is_number and (kind is float or kind(value) == value)
