"""Tango's alarm limits, applied to values in memory.

Tango's own State() would read the instrument, and it does not judge values that we push.
"""

import operator
from typing import Any

import tango
from tango import AttrQuality

from protocols.live import Sample

_LIMITS = (
    ("get_max_alarm", operator.ge, AttrQuality.ATTR_ALARM, "at or above its alarm limit"),
    ("get_min_alarm", operator.le, AttrQuality.ATTR_ALARM, "at or below its alarm limit"),
    ("get_max_warning", operator.ge, AttrQuality.ATTR_WARNING, "at or above its warning limit"),
    ("get_min_warning", operator.le, AttrQuality.ATTR_WARNING, "at or below its warning limit"),
)


def with_limits(device: Any) -> dict[str, Any]:
    """The device's attributes on which an operator has set limits, by name."""
    attributes = device.get_device_attr()
    found = (attributes.get_attr_by_ind(index) for index in attributes.get_alarm_list())
    return {attribute.get_name(): attribute for attribute in found}


def violation(attribute: Any, sample: Sample) -> tuple[AttrQuality, str] | None:
    values = sample.value if isinstance(sample.value, tuple) else (sample.value,)
    for getter, crosses, quality, text in _LIMITS:
        try:
            limit = getattr(attribute, getter)()
        except tango.DevFailed:  # Not set.
            continue
        if any(crosses(each, limit) for each in values):
            return quality, f"{attribute.get_name()} is {text} of {limit:g}."
    return None
