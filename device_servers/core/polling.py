"""Default polling, and when in each period a device is polled."""

import threading
import time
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
_FEW_DEVICES = 10
_SPREAD_SECONDS = 1.0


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


def spread_out() -> None:
    """Once a large server has started, give each device a moment of its own in the second.

    Tango starts all polling at one instant. The threads would then compete for Python's lock in
    each period, which takes more CPU than their work and keeps clients waiting.
    """
    util: Any = tango.Util.instance()
    admin = util.get_dserver_device()
    names = list(admin.polled_device())

    def run() -> None:
        while util.is_svr_starting():
            time.sleep(0.01)
        began_at = time.monotonic()
        with tango.EnsureOmniThread():
            for n, name in enumerate(names):
                time.sleep(max(0, began_at + _SPREAD_SECONDS * n / len(names) - time.monotonic()))
                if util.is_svr_shutting_down() or util.is_svr_starting():
                    return
                # With the monitor, no client changes the polling or restarts the device meanwhile.
                with suppress(tango.DevFailed), tango.AutoTangoMonitor(admin):
                    _begin_periods_anew(admin, util.get_device_by_name(name))

    if len(names) > _FEW_DEVICES:
        threading.Thread(target=run, name="spreading polls", daemon=True).start()


def _begin_periods_anew(admin: Any, device: Any) -> None:
    """Setting a period counts it from now. Nothing is stored in the database."""
    for attribute in list(device.get_polled_attr())[::2]:
        if period := device.get_attribute_poll_period(attribute):
            admin.upd_obj_polling_period(
                [[period], [device.get_name(), "attribute", attribute]], False
            )
