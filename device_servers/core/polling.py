"""Default polling, and when in each period a device is polled."""

from collections.abc import Sequence
from typing import Any

from device_servers.core.catalog import Catalog
from device_servers.core.properties import store_properties

POLLED = "polled_attr"
"""Tango's own device property: each polled attribute, then its period."""
DEFAULTS_APPLIED = "PollingDefaultsApplied"
"""The device property that lists the attributes whose polling is the operator's from now on."""


def apply_defaults(device: Any, catalog: Catalog, applied: Sequence[str]) -> None:
    """Start each default once only, so that "stop polling" lasts. For a starting server."""
    done = {name.lower() for name in applied}
    new = [n for n, each in catalog.attributes.items() if each.poll_ms and n.lower() not in done]
    for name in new:
        if not device.is_attribute_polled(name):
            device.poll_attribute(name, catalog.attributes[name].poll_ms)
    if new:
        marked = {POLLED: list(device.get_polled_attr()), DEFAULTS_APPLIED: [*applied, *new]}
        store_properties(device.get_name(), marked)
