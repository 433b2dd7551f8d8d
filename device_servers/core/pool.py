"""The pool of polling threads: one for each device, unless an operator has chosen otherwise."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import tango

THREADS_WITHOUT_DATABASE = 1024
_SPARE_THREADS = 32
"""For devices that RestartServer takes up. Tango starts a thread only when it is used."""
_ASSIGNMENT = "polling_threads_pool_conf"
_SIZE = "polling_threads_pool_size"
_SIZE_APPLIED = "PollingPoolSizeApplied"
"""The admin device's property that holds the size we last stored. Any other is an operator's."""


def reserve_threads(server: str) -> None:
    """Before a server starts, store a pool size that fits its devices, if no operator has set one.

    It has to be stored because RestartServer forgets a size that is not in the database.
    """
    admin_device = f"dserver/{server}"
    with suppress(tango.DevFailed):  # Tango reports a missing database itself.
        database = tango.Database()
        devices = len(database.get_device_class_list(server).value_string) // 2
        stored = database.get_device_property(admin_device, [_SIZE, _SIZE_APPLIED])
        size, applied = "".join(stored[_SIZE]), "".join(stored[_SIZE_APPLIED])
        wanted = str(devices + _SPARE_THREADS)
        # A database from before `_SIZE_APPLIED` existed holds our size without it.
        is_ours = size in ("", applied or wanted)
        if devices and is_ours and (size, applied) != (wanted, wanted):
            database.put_device_property(admin_device, {_SIZE: wanted, _SIZE_APPLIED: wanted})


def warn_of_shared_threads() -> None:
    """Once the devices exist, tell the output and the log if one can delay another's polls."""
    if not tango.Util._UseDb:
        return
    util: Any = tango.Util.instance()
    admin = util.get_dserver_device()
    with suppress(tango.DevFailed):  # A warning is no reason not to start.
        stored = util.get_database().get_device_property(admin.get_name(), [_SIZE, _ASSIGNMENT])
        devices = {each.get_name().lower() for each in util.get_device_list("*")}
        devices.discard(admin.get_name().lower())
        if causes := _causes_of_sharing("".join(stored[_SIZE]), stored[_ASSIGNMENT], devices):
            text = (
                f"One slow or dead instrument can delay the polling of another: {causes}. To give "
                f"each device its own thread, delete the properties {_SIZE} and {_ASSIGNMENT} of "
                f"{admin.get_name()} and start the server again."
            )
            print(f"Warning: {text}", file=sys.stderr, flush=True)
            admin.get_logger().warn(text)


def _causes_of_sharing(size: str, assignment: Sequence[str], devices: set[str]) -> str:
    # Tango continues a long line on the next one, after a backslash.
    threads = "\n".join(assignment).replace("\\\n", "").lower().splitlines()
    groups = [sorted(devices.intersection(map(str.strip, each.split(",")))) for each in threads]
    causes = [f"{', '.join(group)} share a polling thread" for group in groups if len(group) > 1]
    if size.strip().isdecimal() and int(size) < len(devices):
        causes.append(f"the pool size is {int(size)} for {len(devices)} devices")
    return "; ".join(causes)
