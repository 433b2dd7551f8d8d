"""Default polling, and a polling thread for each device."""

from contextlib import suppress
from typing import Any

import tango

from device_servers.core.catalog import Catalog

DEFAULTS_APPLIED = "PollingDefaultsApplied"
"""The device property that lists the attributes whose polling is the operator's from now on."""
POOL_SIZE = 4096
_POOL_ASSIGNMENT = "polling_threads_pool_conf"
_POOL_SIZE_PROPERTY = "polling_threads_pool_size"


def apply_defaults(device: Any, catalog: Catalog, applied: list[str]) -> list[str]:
    """Start each default once only, so that "stop polling" lasts. Returns the new marker."""
    done = {name.lower() for name in applied}
    new = [n for n, each in catalog.attributes.items() if each.poll_ms and n.lower() not in done]
    for name in new:
        if not device.is_attribute_polled(name):
            device.poll_attribute(name, catalog.attributes[name].poll_ms)
    return [*applied, *new]


def unshare_threads(server: str) -> None:
    """Forget a stored assignment of several devices to one thread, unless a pool size is set.

    Tango keeps to it however large the pool, and one dead instrument would slow the others.
    """
    admin_device = f"dserver/{server}"
    with suppress(tango.DevFailed):  # Tango reports a missing database itself.
        database = tango.Database()
        stored = database.get_device_property(admin_device, [_POOL_ASSIGNMENT, _POOL_SIZE_PROPERTY])
        is_shared = any("," in thread for thread in stored[_POOL_ASSIGNMENT])
        if is_shared and not stored[_POOL_SIZE_PROPERTY]:
            database.delete_device_property(admin_device, [_POOL_ASSIGNMENT])
