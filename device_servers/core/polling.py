"""Default polling, and a polling thread for each device."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import tango

from device_servers.core.catalog import Catalog
from device_servers.core.properties import store_properties

POLLED = "polled_attr"
"""Tango's own device property: each polled attribute, then its period."""
DEFAULTS_APPLIED = "PollingDefaultsApplied"
"""The device property that lists the attributes whose polling is the operator's from now on."""
_SPARE_THREADS = 32
"""For devices that RestartServer takes up. Tango starts a thread only when it is used."""
_POOL_ASSIGNMENT = "polling_threads_pool_conf"
_POOL_SIZE = "polling_threads_pool_size"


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


def unshare_threads(server: str) -> None:
    """Before a server starts, see to it that no slow instrument can delay another's polls.

    Tango keeps to a stored assignment of devices to threads however large the pool, and
    RestartServer forgets a pool size that is not in the database.
    """
    admin_device = f"dserver/{server}"
    with suppress(tango.DevFailed):  # Tango reports a missing database itself.
        database = tango.Database()
        devices = len(database.get_device_class_list(server).value_string) // 2
        stored = database.get_device_property(admin_device, [_POOL_ASSIGNMENT, _POOL_SIZE])
        size = "".join(stored[_POOL_SIZE])
        if devices and not (size.isdecimal() and int(size) >= devices + _SPARE_THREADS):
            database.put_device_property(admin_device, {_POOL_SIZE: devices + _SPARE_THREADS})
        if any("," in thread for thread in stored[_POOL_ASSIGNMENT]):
            database.delete_device_property(admin_device, [_POOL_ASSIGNMENT])
