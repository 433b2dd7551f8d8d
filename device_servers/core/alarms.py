"""Tango's alarm limits, applied to values in memory.

Tango's own State() would read the instrument, and it does not judge values that we push.
"""

import operator
from contextlib import suppress
from typing import Any

import numpy
import tango
from tango import AttrQuality

from device_servers.core.workarounds import items_of, nearest_allowed
from protocols.live import Quality, Sample

_LIMITS = (
    ("get_max_alarm", operator.ge, AttrQuality.ATTR_ALARM, "at or above its alarm limit"),
    ("get_min_alarm", operator.le, AttrQuality.ATTR_ALARM, "at or below its alarm limit"),
    ("get_max_warning", operator.ge, AttrQuality.ATTR_WARNING, "at or above its warning limit"),
    ("get_min_warning", operator.le, AttrQuality.ATTR_WARNING, "at or below its warning limit"),
)


def with_limits(device: Any) -> dict[str, Any]:
    """The device's attributes on which an operator has set limits, by name."""
    attributes = device.get_device_attr()
    if not (indices := attributes.get_alarm_list()):
        return {}
    found = [attributes.get_attr_by_ind(index) for index in items_of(indices)]
    found = [
        each
        if each.get_writable() == tango.READ
        else attributes.get_w_attr_by_name(each.get_name())
        for each in found
    ]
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
    return _delta_violation(attribute, sample)


def _delta_violation(attribute: Any, sample: Sample) -> tuple[AttrQuality, str] | None:
    """Check `delta_val`. `delta_t` is not needed, as a value on its way is CHANGING."""
    name = attribute.get_name()
    if not isinstance(attribute, tango.WAttribute) or sample.quality is Quality.CHANGING:
        return None
    if attribute.is_rds_alarm():  # Tango's own check of the last read, which it enforces.
        return AttrQuality.ATTR_ALARM, f"Tango's delta alarm is raised on {name}."
    set_value = nearest_allowed(attribute, sample.set_value)
    distance = numpy.abs(numpy.subtract(set_value, sample.value)).max(initial=0)
    with suppress(ValueError):  # It is not set.
        if distance and distance >= (delta := float(attribute.get_properties().delta_val)):
            return (
                AttrQuality.ATTR_ALARM,
                f"{name} differs from its set value by {delta:g} or more.",
            )
    return None
