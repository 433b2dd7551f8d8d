"""A private Tango system on loopback: an embedded database, and servers started against it."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Self

import tango

from device_servers.facility.errors import FacilityError

LOOPBACK = "127.0.0.1"
LOOPBACK_ENDPOINT = f"giop:tcp:{LOOPBACK}:"
_START_SECONDS = 30.0
_STOP_SECONDS = 5.0


class Sandbox:
    """Owns its processes and files, and removes them on `close`. Port 0 picks a free one."""

    def __init__(self, port: int = 0) -> None:
        port = _claim(port)
        self.tango_host = f"{LOOPBACK}:{port}"
        # Tango's Unix sockets go in here, and their paths hold little more than 100 bytes.
        is_too_long = os.name == "posix" and len(tempfile.gettempdir()) > 40
        self._folder = tempfile.TemporaryDirectory(
            prefix="serial-tango-", dir="/tmp" if is_too_long else None
        )
        self.folder = Path(self._folder.name)
        self._processes: list[subprocess.Popen[bytes]] = []
        self.environment = os.environ | {
            "TANGO_HOST": self.tango_host,
            "ORBendPoint": LOOPBACK_ENDPOINT,
            "ORBunixTransportDirectory": str(self.folder),
            "PYTANGO_DATABASE_NAME": str(self.folder / "tango.sqlite"),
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
        while self._processes:  # Servers first: they need the database to unexport.
            self.stop(self._processes[-1])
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

    def start_server(
        self, server: str, *options: str, program: Sequence[str] = ()
    ) -> "subprocess.Popen[bytes]":
        """Start `executable/instance` and wait for it. `program` is Python's arguments for
        a server that is not ours.
        """
        executable, instance = server.split("/")
        program = program or ["-m", "device_servers.server", executable]
        return self._start([*program, instance, *options], server)

    def start(self, arguments: list[str], output: IO[bytes] | None) -> "subprocess.Popen[bytes]":
        """Run Python with these arguments, as a part of this system."""
        process = subprocess.Popen(
            [sys.executable, *arguments],
            env=self.environment,
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # Ctrl-C reaches us alone, and we stop them in order.
        )
        self._processes.append(process)
        return process

    def stop(self, process: "subprocess.Popen[bytes]") -> int:
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
        if process in self._processes:
            self._processes.remove(process)
        return process.wait()

    def proxy(self, device: str) -> tango.DeviceProxy:
        return tango.DeviceProxy(f"tango://{self.tango_host}/{device}")

    def output(self, server: str) -> str:
        return self._log_of(server).read_text(errors="replace")

    def _start_database(self, port: int) -> None:
        arguments = ["--host", LOOPBACK, "--port", str(port), "2"]
        self._start(["-m", "databaseds.database", *arguments], "database")

    def _log_of(self, name: str) -> Path:
        return self.folder / f"{name.replace('/', '-')}.log"

    def _start(self, arguments: list[str], name: str) -> "subprocess.Popen[bytes]":
        with self._log_of(name).open("wb") as log:
            process = self.start(arguments, log)
        _wait(lambda: "Ready to accept" in self.output(name) or process.poll() is not None)
        if "Ready to accept" not in self.output(name):
            raise FacilityError(f"{name} did not start: {self.output(name).strip()[-2000:]}")
        return process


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
        raise FacilityError(
            f"Cannot use port {port}: {cause}. Choose another with --port."
        ) from None
