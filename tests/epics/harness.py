"""A real IOC process in front of simulators."""

import itertools
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import tomlkit

from device_servers.epics.plan import default_prefix
from device_servers.registry import INSTRUMENTS
from device_servers.tools.process import Process
from protocols.simulation import Host
from tests.epics.clients import CLIENTS
from tests.epics.network import PORTS
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.commands import COMMAND

both_protocols = pytest.mark.parametrize("protocol", CLIENTS)
_numbers = itertools.count(1)
_free_ports = list(PORTS)


class Records:
    """One device's records through one client, by their names without the prefix."""

    def __init__(self, client, prefix):
        self.client = client
        self.prefix = prefix

    def __getitem__(self, name):
        return self.read(name).value

    def read(self, name):
        return self.client.read(self.prefix + name)

    def put(self, name, value=1, wait=True):
        self.client.put(self.prefix + name, value, wait)

    def write(self, name, value=1):
        """A put with completion that has to succeed."""
        self.put(name, value)
        assert (self.read(name).severity, self["WriteError"]) == ("", "")

    def assert_refused(self, name, reason, words=""):
        assert self.read(name)[1:3] in (("INVALID", "WRITE"), ("INVALID", reason))
        assert self["WriteError"].startswith(f"{name}: {reason}: ")
        assert words in self["WriteError"]

    def monitor(self, name):
        events = self.client.monitor(self.prefix + name)
        wait_until(lambda: events)
        return events

    def wait_for(self, name, value, seconds=10):
        wait_until(lambda: self[name] == value, seconds, lambda: (self.read(name), self["Status"]))


class Rig:
    """One device of the IOC. `ca` and `pva` are its records on each protocol."""

    def __init__(self, ioc, name, entry, host):
        self.name = name
        self.entry = entry
        """Its table in the lab's file. A change takes effect at the next start."""
        self.host = host
        self.simulator = host.simulators[0]
        self._ioc = ioc

    @property
    def prefix(self):
        return self.entry.get("prefix") or default_prefix(self.name)

    @property
    def class_name(self):
        return self.entry["class"]

    @property
    def profile(self):
        return profile_of(self.class_name)

    @property
    def attributes(self):
        return INSTRUMENTS[self.class_name].catalog.attributes

    @property
    def has_bursts(self):
        return "BurstTemperatures" in self.attributes

    def truth(self, name):
        with self.host.operating():
            return pytest.approx(self.profile.truths[name](self.simulator), rel=1e-6, abs=0)

    def readback(self, name):
        """The record that shows the instrument's value."""
        return name + "_RBV" * self.attributes[name].parameter.writable

    @property
    def ca(self):
        return self.over("ca")

    @property
    def pva(self):
        return self.over("pva")

    def over(self, protocol):
        return Records(self._ioc.client(protocol), self.prefix)

    def wait_until_settled(self):
        """Connected, with the reads that follow a connection done."""
        records = self.pva
        wait_until(lambda: records["State"] != "UNKNOWN", explain=lambda: records["Status"])
        connected_at = records.read("State").time
        wait_until(
            lambda: (r := records.read("PendingReads")).time > connected_at and not r.value, 30
        )


class Ioc(ExitStack):
    """Use `rig` for a single device, or `add` and `start` for more."""

    def __init__(self):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.file = self.folder / "lab.toml"
        self.rigs = []
        self.process = None
        self._name = f"test{next(_numbers)}"
        self._clients = {}
        self._ports = _free_ports.pop(0)
        self.callback(_free_ports.append, self._ports)

    def __exit__(self, *details):
        process = self.process
        status = self.stop() if process else 0
        if process:
            print(process.output())
        super().__exit__(*details)
        assert status == 0, process.report()

    def add(self, class_name, simulator=None, *, host=None, tcp=False, keys=None, **properties):
        """Note a device for the next `start`. `keys` are further keys of its table in the file."""
        if host is None:
            simulator = simulator or profile_of(class_name).simulator()
            host = self.enter_context(Host(simulator, tcp_port=0 if tcp else None))
        entry = {
            "class": class_name,
            "properties": {"Port": host.url, **properties},
            **(keys or {}),
        }
        self.rigs.append(Rig(self, f"{self._name}/device/{len(self.rigs) + 1}", entry, host))
        return self.rigs[-1]

    def rig(self, *arguments, **options):
        """Start one device as `add` takes it, and wait until it has been read."""
        rig = self.add(*arguments, **options)
        self.start()
        return rig

    def spawn(self, command):
        """Run any program with this IOC's ports. The caller has to end it."""
        channel_access, pv_access = map(str, self._ports)
        ports = {"EPICS_CA_SERVER_PORT": channel_access, "EPICS_PVAS_BROADCAST_PORT": pv_access}
        environment = os.environ | ports | {"PYTHONFAULTHANDLER": "1"}
        return Process("The IOC", list(map(str, command)), self.folder / "ioc.log", env=environment)

    def launch(self, *arguments, command=COMMAND):
        """Run the command line with this IOC's ports. Returns once it serves, or has ended."""
        self.process = process = self.spawn([*command, *arguments])
        wait_until(
            lambda: " has the prefix " in process.output() or process.poll() is not None, 120
        )
        return process

    def write_file(self):
        devices = {rig.name: rig.entry for rig in self.rigs}
        lab = {"server": f"SerialInstruments/{self._name}", "devices": devices}
        self.file.write_text(tomlkit.dumps(lab))
        return self.file

    def start(self, *options, settle=True, command=COMMAND):
        process = self.launch("ioc", self.write_file(), *options, command=command)
        assert process.poll() is None, process.report()
        for rig in self.rigs if settle else ():
            rig.wait_until_settled()

    def stop(self):
        """Send SIGTERM, and return the exit code."""
        process, self.process = self.process, None
        while self._clients:
            self._clients.popitem()[1].close()
        process.terminate()
        try:
            return process.wait(10)
        finally:
            process.kill()
            process.output()

    def restart(self, *options):
        assert self.stop() == 0
        self.start(*options)

    def refusal(self, *options):
        """What the IOC says as it refuses to start."""
        process = self.launch("ioc", self.write_file(), *options)
        assert process.poll() == 2, process.report()
        self.process = None
        return process.output()

    def wait_for_log(self, words):
        wait_until(lambda: words in self.process.output(), explain=self.process.output)

    def client(self, protocol):
        if protocol not in self._clients:
            self._clients[protocol] = CLIENTS[protocol]()
        return self._clients[protocol]
