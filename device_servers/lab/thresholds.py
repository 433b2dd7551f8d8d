"""The limits and event thresholds that a file may give an attribute."""

import itertools
import math
from collections.abc import Iterable, Mapping

from device_servers.epics.plan import has_states
from device_servers.errors import ToolError, known_name
from protocols.catalog import Value
from protocols.option import comma_advice

LIMITS = ("min_alarm", "min_warning", "max_warning", "max_alarm")
WRITE_LIMITS = ("min_value", "max_value")
CHANGES = ("abs_change", "rel_change", "archive_abs_change", "archive_rel_change")
PERIODS = ("event_period", "archive_period")
KEYS = (*LIMITS, *WRITE_LIMITS, *CHANGES, *PERIODS)
STATE_ALARMS = {"warning_on": "MINOR", "alarm_on": "MAJOR"}
"""For a flag or a choice, with the severity in EPICS. Tango has no alarms for these types."""


def as_text(attribute: Value, key: str, value: object) -> str:
    """The value as the database holds it. Tango would fail to start an attribute on a bad one."""
    value_type = attribute.parameter.codec.value_type
    if key not in PERIODS and value_type not in (int, float):
        raise ToolError(f"{attribute.name} is not a number, so it takes no {key}.")
    is_whole = key in PERIODS or (value_type is int and "rel" not in key)
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    is_limit = key in (*LIMITS, *WRITE_LIMITS)
    is_valid = math.isfinite(number) and (is_limit or number > 0)
    if not is_valid or (is_whole and not (number.is_integer() and abs(number) < 2**31)):
        allowed = "a whole number" if is_whole else "a number"
        raise ToolError(
            f"{value!a} is not {allowed}{'' if is_limit else ' above 0'}." + comma_advice(value)
        )
    return str(int(number)) if is_whole else f"{number:.15g}"


def as_states(attribute: Value, key: str, value: object) -> list[int]:
    """The index of each state that `value` names, alone or in a list."""
    if not has_states(attribute.parameter.codec):
        raise ToolError(f"{attribute.name} is neither a flag nor a choice, so it takes no {key}.")
    labels = [each.name for each in attribute.choices] or ["False", "True"]
    given = value if isinstance(value, list) else [value]
    return [labels.index(known_name(str(each), labels, "state")) for each in given]


def check_order(values: Mapping[str, str]) -> None:
    for keys in (LIMITS, WRITE_LIMITS):
        limits = [
            (key, float(values[key])) for key in keys if same(values.get(key), values.get(key))
        ]
        for (low_key, low), (high_key, high) in itertools.pairwise(limits):
            if low > high or (low == high and low_key[:3] != high_key[:3]):
                raise ToolError(f"{low_key} ({low:g}) must be below {high_key} ({high:g}).")


def same(one: str | None, other: str | None) -> bool:
    """Whether both are numbers, and equal as far as Tango prints them."""
    try:
        return math.isclose(float(one or ""), float(other or ""), rel_tol=1e-12)
    except ValueError:
        return False


def from_stored(key: str, lines: Iterable[str]) -> str:
    """Tango stores a change threshold of 2 as one for each direction: -2 and 2."""
    text = ",".join(lines)
    down, _, up = text.partition(",")
    return up.strip() if key.lower() in CHANGES and same(down.strip().lstrip("-"), up) else text
