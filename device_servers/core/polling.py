"""Default polling, and when in each period a device is polled."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import tango

from device_servers.core.declarations import Exposed
from device_servers.core.properties import in_background, store_properties
from protocols.catalog import Catalog

POLLED = "polled_attr"
"""Tango's own device property: each polled attribute, then its period."""
DEFAULTS_APPLIED = "PollingDefaultsApplied"
"""The device property that lists the attributes whose polling is the operator's from now on."""
_GROUP_SIZE = 10
_GOLDEN = (5**0.5 - 1) / 2
_GAP_SECONDS, _SPREAD_SECONDS = 0.05, 1.0
_LONGEST_MS = 2**31 - 1


def apply_defaults(device: Any, catalog: Catalog[Exposed], applied: Sequence[str]) -> None:
    """Start each default once only, so that "stop polling" lasts. For a starting server."""
    done = {name.lower() for name in applied}
    new = [n for n, each in catalog.attributes.items() if each.poll_ms and n.lower() not in done]
    for name in new:
        if not device.is_attribute_polled(name):
            device.poll_attribute(name, catalog.attributes[name].poll_ms)
    if new:
        marked = {POLLED: list(device.get_polled_attr()), DEFAULTS_APPLIED: [*applied, *new]}
        store_properties(device.get_name(), marked)


def remove_command_soon(device: str, command: str) -> None:
    """In the background, because Tango waits for the polling thread, which is our caller."""

    def remove() -> None:
        util: Any = tango.Util.instance()
        if not util.is_svr_starting():  # Otherwise, or if this fails, the next poll tries again.
            with suppress(tango.DevFailed):
                admin = util.get_dserver_device()
                with tango.AutoTangoMonitor(admin):
                    admin.rem_obj_polling([device, "command", command], True)

    in_background(remove)


def spread_out() -> None:
    """At the end of a server's start, give each group of devices its own moment for polls.

    Tango starts all polling at one instant, and clients would wait behind those polls in each
    period. Devices of one class stay together, because their code is then in the CPU's caches.
    """
    util: Any = tango.Util.instance()
    admin = util.get_dserver_device()
    devices = sorted(map(util.get_device_by_name, admin.polled_device()), key=_class_name)
    groups = [devices[first : first + _GROUP_SIZE] for first in range(0, len(devices), _GROUP_SIZE)]
    span, began_at = min(len(groups) * _GAP_SECONDS, _SPREAD_SECONDS), time.monotonic()
    # Multiples of the golden ratio spread the groups of each class evenly, too.
    for share, group in sorted((n * _GOLDEN % 1, n) for n in range(1, len(groups))):
        time.sleep(max(0, began_at + share * span - time.monotonic()))
        for device in groups[group]:
            with suppress(tango.DevFailed):  # Then it keeps its moment.
                _count_periods_from_now(admin, device)


def _class_name(device: Any) -> str:
    return type(device).__name__


def _count_periods_from_now(admin: Any, device: Any) -> None:
    """Tango aligns a new period with the device's next poll, so that must first be put off.

    Nothing is stored in the database.
    """
    polled = list(device.get_polled_attr())[::2]
    periods = sorted(
        (ms, name) for name in polled if (ms := device.get_attribute_poll_period(name))
    )
    put_off = [(min(3 * periods[-1][0], _LONGEST_MS), name) for _, name in periods]
    with _awaiting_changes(admin, device.get_name()):
        for period, name in put_off + periods:
            with suppress(tango.DevFailed):  # The others must still get their periods back.
                what = [device.get_name(), "attribute", name]
                admin.upd_obj_polling_period([[period], what], False)


@contextmanager
def _awaiting_changes(admin: Any, device_name: str) -> Iterator[None]:
    """At the end of the block, wait until the device's polling thread has taken its new periods.

    Tango does not wait for that, and two threads that do it at once mix up their attributes,
    which cppTango passes in static variables. It does wait for the removal of a polled object,
    so we remove one that has no period and never runs.
    """
    marker = [device_name, "command", "Describe"]
    admin.add_obj_polling([[0], marker], False, 0)
    try:
        yield
    finally:
        admin.rem_obj_polling(marker, False)
