"""Real server processes in front of simulators."""

import itertools
import os
import re
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import tango

from device_servers.registry import INSTRUMENTS
from device_servers.testing.clients import wait_until
from device_servers.tools.process import Process
from device_servers.tools.sandbox import Sandbox
from protocols.simulation import Host, Simulator

_ROUTINE = re.compile(r"^(\d{4}-\d\d-\d\dT|Ready to accept request).*\n", re.MULTILINE)
_numbers = itertools.count(1)


@dataclass
class Rig:
    device: tango.DeviceProxy
    host: Host

    @property
    def simulator(self) -> Simulator:
        return self.host.simulators[0]


class Lab(ExitStack):
    """One server. Use `rig` for a single device, or `host`, `add` and `start` for more."""

    def __init__(self, sandbox: Sandbox) -> None:
        super().__init__()
        self.sandbox = sandbox
        self.database = sandbox.database
        self.server = ""
        self.process: Process | None = None
        self._instance = f"test{next(_numbers)}"
        self._devices: dict[str, tuple[str, dict[str, object]]] = {}

    def __exit__(self, *details: Any) -> None:
        if self.process:
            status = self.stop()
            # pytest shows the events only after a failure. Elsewhere they would bury the results.
            is_tested = "PYTEST_CURRENT_TEST" in os.environ
            print(self.output if is_tested else _ROUTINE.sub("", self.output), end="")
            super().__exit__(*details)
            assert status == 0, f"the server ended with {status}"
        else:
            super().__exit__(*details)

    @property
    def output(self) -> str:
        return self.sandbox.output(self.server)

    def host(self, *simulators: Simulator, tcp: bool = False, seed: int = 0) -> Host:
        return self.enter_context(Host(*simulators, tcp_port=0 if tcp else None, seed=seed))

    def add(self, class_name: str, **properties: object) -> str:
        """Note a device for the next `start`, and return its name."""
        name = f"{self._instance}/{class_name.lower()}/{len(self._devices) + 1}"
        self._devices[name] = (class_name, properties)
        return name

    def set_properties(self, name: str, **properties: object) -> None:
        """Amend what `add` has noted."""
        self._devices[name][1].update(properties)

    def start(self, *options: str) -> list[Any]:
        """Start the server, or start it again. Returns proxies in the order of `add`."""
        if not self.server:
            classes = {class_name for class_name, _ in self._devices.values()}
            executable = classes.pop() if len(classes) == 1 else "SerialInstruments"
            self.server = f"{executable}/{self._instance}"
            for name, (class_name, properties) in self._devices.items():
                self.sandbox.register(self.server, name, class_name, properties)
        self.process = self.sandbox.start_server(self.server, *options)
        return [self.sandbox.proxy(name) for name in self._devices]

    def stop(self) -> int:
        process, self.process = self.process, None
        assert process, "the server is not running"
        return self.sandbox.stop(process)

    def restart(self) -> list[Any]:
        assert self.stop() == 0
        return self.start()

    def rig(
        self,
        class_name: str,
        simulator: Simulator | None = None,
        *,
        tcp: bool = False,
        **properties: object,
    ) -> Rig:
        """Start one device on a simulator, and wait until it has left UNKNOWN."""
        host = self.host(simulator or INSTRUMENTS[class_name].new_simulator(), tcp=tcp)
        self.add(class_name, Port=host.url, **properties)
        (device,) = self.start()
        wait_until(lambda: device.state() != tango.DevState.UNKNOWN, explain=device.status)
        return Rig(device, host)
