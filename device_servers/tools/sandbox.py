"""A private Tango system on loopback: an embedded database, and servers started against it."""

import itertools
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

import tango

from device_servers.errors import ToolError
from device_servers.tools.process import Process

LOOPBACK = "127.0.0.1"
LOOPBACK_ENDPOINT = f"giop:tcp:{LOOPBACK}:"
_START_SECONDS = 30.0
_STOP_SECONDS = 5.0


class Sandbox:
    """Owns its processes and files, and removes them on `close`. Port 0 picks a free one."""

    def __init__(self, port: int = 0) -> None:
        port = _claim(port)
        self.tango_host = f"{LOOPBACK}:{port}"
        self._folder = tempfile.TemporaryDirectory(prefix="serial-tango-", dir=_parent_folder())
        self.folder = Path(self._folder.name)
        self.processes: list[Process] = []
        """Those that were started and have not been stopped."""
        self._latest: dict[str, Process] = {}
        self._log_numbers = itertools.count(1)
        self.environment = os.environ | {
            "TANGO_HOST": self.tango_host,
            "ORBendPoint": LOOPBACK_ENDPOINT,
            "ORBunixTransportDirectory": str(self.folder),
            "PYTANGO_DATABASE_NAME": str(self.folder / "tango.sqlite"),
            "PYTHONFAULTHANDLER": "1",
            "PYTHONUNBUFFERED": "1",
        }
        try:
            self._start_database(port)
            self.database = tango.Database(LOOPBACK, port)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self.processes:  # Servers first: they need the database to unexport.
            self.stop(self.processes[-1])
        self._folder.cleanup()

    def register(
        self, server: str, device: str, class_name: str, properties: Mapping[str, object]
    ) -> None:
        """Add a device by the database calls that Jive makes."""
        info = tango.DbDevInfo()
        info.name, info._class, info.server = device, class_name, server
        self.database.add_device(info)
        if properties:
            self.database.put_device_property(device, dict(properties))

    def start_server(self, server: str, *options: str, program: Sequence[str] = ()) -> Process:
        """Start `executable/instance` and wait for it. `program` is Python's arguments for
        a server that is not ours.
        """
        executable, instance = server.split("/")
        program = program or ["-m", "device_servers.server", executable]
        return self._start([*program, instance, *options], server)

    def launch(
        self, name: str, command: list[str], *, logged: bool = True, **environment: str
    ) -> Process:
        """Run a program as a part of this system. Unless `logged`, its output joins ours."""
        log = self.folder / f"{next(self._log_numbers)}-{name.replace('/', '-')}.log"
        process = self._latest[name] = Process(
            name,
            command,
            log if logged else None,
            env=self.environment | environment,
            cwd=self.folder,
            start_new_session=True,  # Ctrl-C reaches us alone, and we stop them in order.
        )
        self.processes.append(process)
        return process

    def stop(self, process: Process) -> int:
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
        if process in self.processes:
            self.processes.remove(process)
        status = process.wait()
        process.output()  # Keeps it for a report after the folder is gone.
        return status

    def proxy(self, device: str) -> tango.DeviceProxy:
        return tango.DeviceProxy(f"tango://{self.tango_host}/{device}")

    def output(self, server: str) -> str:
        return self._latest[server].output()

    def _start_database(self, port: int) -> None:
        arguments = ["--host", LOOPBACK, "--port", str(port), "2"]
        self._start(["-m", "databaseds.database", *arguments], "database")

    def _start(self, arguments: list[str], name: str) -> Process:
        process = self.launch(name, [sys.executable, *arguments])
        _wait(lambda: "Ready to accept" in process.output() or process.poll() is not None)
        if "Ready to accept" not in process.output():
            raise ToolError(f"{name} did not start.", process.report())
        return process


def _parent_folder() -> str:
    """TMPDIR if its name is short and plain enough for Tango's Unix sockets, or else /tmp.

    A server copies a caller's socket address into 80 bytes, and aborts if it does not fit.
    That leaves 39 for the sandbox's folder, whose own name takes 22.
    """
    folder = tempfile.gettempdir()
    return folder if os.name != "posix" or re.fullmatch(r"[\w/.-]{1,17}", folder, re.A) else "/tmp"


def _wait(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def _claim(port: int) -> int:
    try:
        with socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise ToolError(f"Cannot use port {port}: {cause}. Choose another with --port.") from None
