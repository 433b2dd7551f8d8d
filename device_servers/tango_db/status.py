"""The State of many devices at once, however many of their servers are dead or hang.

A call to a server that hangs cannot be interrupted, and outlasts Tango's timeout several times.
So a second process, which runs this module, asks the devices, and is killed when we have waited
long enough.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import tango

from device_servers.errors import ToolError
from device_servers.tango_db.database import tango_errors
from device_servers.tango_db.display import reading_text
from device_servers.tango_db.stored import stored_description
from protocols.plain import as_duration

_QUIET_SECONDS = 2.0
"""We give up on the rest when no device has answered for this long."""
_START_SECONDS = 30.0


@dataclass
class Row:
    device: str
    state: str = "UNKNOWN"
    held: str = ""
    reading: str = ""
    status: str = ""
    line_load: str = ""
    description: str = ""


def survey(database: tango.Database, devices: Iterable[str]) -> list[Row]:
    rows = {name: Row(name) for name in devices}
    silent = set(rows)
    for name, fields in answers(list(rows), __name__):
        vars(rows[name]).update(fields)
        silent.discard(name)
    with tango_errors("Cannot read the database"):
        for name, row in rows.items():
            row.description = stored_description(database, name)
        for name in silent:
            info = database.get_device_info(name)
            if info.exported:
                rows[name].status = f"Its server {info.ds_full_name} does not answer."
            else:
                rows[name].status = f"It is not running. Start or restart {info.ds_full_name}."
    return list(rows.values())


def answers(devices: list[str], module: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """`module` is run as the second process, and calls `ask_all`."""
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        # With omniORB's five connections, five slow devices would hold up their neighbours.
        env=os.environ | {"ORBmaxGIOPConnectionPerServer": "100"},
    ) as process:
        assert process.stdin
        assert process.stdout
        output = process.stdout

        def listen() -> None:
            for line in output:
                lines.put(line)
            lines.put("")

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        try:
            with suppress(BrokenPipeError), process.stdin:  # Its early end is reported below.
                json.dump(devices, process.stdin)
            seconds = _START_SECONDS
            with suppress(queue.Empty):
                while (line := lines.get(timeout=seconds)) != "done\n":
                    if not line:
                        raise ToolError("The process that asks the devices ended early.")
                    if line.startswith("["):
                        yield json.loads(line)
                    seconds = _QUIET_SECONDS
        finally:
            process.kill()
            listener.join()


def _fields_of(name: str) -> Iterator[dict[str, str]]:
    """State and Status come first, because a reading may have to wait for the instrument."""
    device = tango.DeviceProxy(name)
    yield {"state": str(device.state()), "status": " ".join(device.status().split())}
    with suppress(tango.DevFailed):  # An older server lacks it.
        since = device.read_attribute("StateSince")  # Both of its times are by the server's clock.
        yield {"held": as_duration(max(0, since.time.totime() - since.value))}
    with suppress(tango.DevFailed):  # A device with a bad property has no line.
        if (load := device.read_attribute("LineLoad").value) is not None:
            yield {"line_load": f"{load:.0f} %"}
    described = json.loads(device.Describe())
    if main := described["main"]:
        yield {"reading": reading_text(device, main, described["attributes"][main])}


def ask_all(devices: list[str], fields_of: Callable[[str], Iterator[dict[str, Any]]]) -> None:
    printing = threading.Lock()

    def ask(name: str) -> None:
        with tango.EnsureOmniThread(), suppress(tango.DevFailed):
            for fields in fields_of(name):
                with printing:
                    print(json.dumps([name, fields]), flush=True)

    print("started", flush=True)
    threads = [threading.Thread(target=ask, args=(name,)) for name in devices]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    print("done", flush=True)


if __name__ == "__main__":
    ask_all(json.load(sys.stdin), _fields_of)
