"""How values, units and ranges are written. No Qt."""

import math
from typing import Any

from device_servers.panels.metadata import Item
from protocols.parameter import Limits

_UNITS = {"degC": "\N{DEGREE SIGN}C", "count": ""}
_LONGEST_SEQUENCE = 12


def unit_text(unit: str) -> str:
    return _UNITS.get(unit, unit)


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit_text(unit)}".strip()


def titled(label: str, unit: str) -> str:
    """The heading of an axis or a column."""
    return f"{label} ({unit_text(unit)})" if unit_text(unit) else label


def typed_text(item: Item, value: Any) -> str:
    """The value as an operator would type it."""
    return ", ".join(_one(item, each) for each in ([value] if item.is_scalar else value))


def shown_text(item: Item, value: Any) -> str:
    if not item.is_scalar and item.is_prose:
        return "\n".join(value[-_LONGEST_SEQUENCE:])
    if not item.is_scalar and not 0 < len(value) <= _LONGEST_SEQUENCE:
        return f"{len(value)} values"
    return with_unit(typed_text(item, value), item.info.unit)


def range_text(limits: Limits | None, unit: str, digits: int = 10) -> str:
    """The range with its unit, or the unit alone."""
    low, high = limits or (-math.inf, math.inf)
    lowest, highest = f"{low:.{digits}g}", f"{high:.{digits}g}"
    if math.isinf(low):
        return with_unit("" if math.isinf(high) else f"at most {highest}", unit)
    return with_unit(f"at least {lowest}" if math.isinf(high) else f"{lowest} to {highest}", unit)


def configured_number(text: str) -> float | None:
    """A limit in an attribute's configuration, where Tango writes "Not specified" for none."""
    try:
        return float(text)
    except ValueError:
        return None


def _one(item: Item, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    try:
        return str(item.format % value).strip()
    except (TypeError, ValueError):  # An operator may have set any format.
        return str(value)
