"""A server with a capacitor and a pyrometer, and a plain client that is none of ours."""

import itertools
import signal
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import tango

from device_servers.tools.sandbox import LOOPBACK_ENDPOINT
from protocols.simulation import Host
from tests.campaign.upsets.clock import Clock
from tests.campaign.upsets.relay import Relay
from tests.campaign.upsets.witnesses import Drive, Ramp
from tests.support import wait_until
from tests.support.releases import start_server

CAPACITOR, PYROMETER = "CometCapacitor", "ThermoMeterCT"
_numbers = itertools.count(1)


class Value(NamedTuple):
    value: object
    """None if it is INVALID, unless it is State."""
    time: float


class Site(ExitStack):
    """What a Tango server and an IOC have in common. `tree` is the folder of the code it runs."""

    has_init = False
    replaces_running_move = False
    """A record finishes the put that it is running, and only then takes the next."""
    readback = ""
    """The suffix under which a value that can be written is read."""

    def __init__(self, tree):
        super().__init__()
        self.tree = tree
        self.drive = Drive()
        self.hosts = {
            CAPACITOR: self.enter_context(Host(self.drive)),
            PYROMETER: self.enter_context(Host(Ramp())),
        }
        self.relay = self.clock = self.process = None
        self.event_errors = 0
        """After a pause, Tango subscribes again, and says that events may have been missed."""
        self.environment = {"PYTHONPATH": str(tree)}
        """Of the server."""
        self.client_environment = {"PYTHONPATH": str(tree)}

    def add_relay(self):
        self.relay = Relay()
        self.callback(self.relay.close)

    def add_clock(self, offset):
        self.clock = Clock(Path(self.enter_context(tempfile.TemporaryDirectory())), offset)
        self.environment |= self.clock.environment(self.tree)

    def start(self, **properties):
        """`properties` are the capacitor's."""
        self._add(CAPACITOR, properties)
        self._add(PYROMETER, {})
        self._start()

    def restart(self):
        """By SIGTERM. Returns the exit code."""
        status = self._stop()
        self._start()
        return status

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def now(self, class_name):
        """By that simulator's clock."""
        with (host := self.hosts[class_name]).operating():
            return host.simulators[0].now

    def wait_for(self, class_name, *states):
        wait_until(
            lambda: self.read(class_name, "State").value in states,
            30,
            lambda: self.read(class_name, "Status"),
        )


class TangoSite(Site):
    system = "tango"
    has_init = replaces_running_move = True

    def __init__(self, tree, sandbox):
        super().__init__(tree)
        self._sandbox, self._instance = sandbox, f"upsets{next(_numbers)}"
        self._server = f"SerialInstruments/{self._instance}"
        self._proxies = {}
        self.client_environment["TANGO_HOST"] = sandbox.tango_host

    def add_relay(self):
        super().add_relay()
        self.environment["ORBendPoint"] = f"{LOOPBACK_ENDPOINT}{self.relay.server_port}"
        self.environment["ORBendPointPublish"] = f"{LOOPBACK_ENDPOINT}{self.relay.port}"

    def address(self, way):
        return self._name(CAPACITOR)

    def read(self, class_name, name):
        with suppress(tango.DevFailed):
            return _value_of(self._proxies[class_name].read_attribute(name))
        return Value(None, time.time())

    def write(self, class_name, name, value):
        self._proxies[class_name].write_attribute(name, value)

    def run(self, class_name, command):
        self._proxies[class_name].command_inout(command)

    def monitor(self, class_name, name):
        """A list that grows by each event."""
        proxy, events = self._proxies[class_name], []

        def note(event):
            self.event_errors += event.err
            if not event.err:
                events.append(_value_of(event.attr_value))

        subscription = proxy.subscribe_event(name, tango.EventType.CHANGE_EVENT, note)
        self.callback(proxy.unsubscribe_event, subscription)
        return events

    def _name(self, class_name):
        return f"{self._instance}/{class_name}/1"

    def _add(self, class_name, properties):
        properties = {"Port": self.hosts[class_name].url} | properties
        self._sandbox.register(self._server, self._name(class_name), class_name, properties)

    def _start(self):
        self.process = start_server(self._sandbox, self._server, self.tree, **self.environment)
        self.callback(self._sandbox.stop, self.process)
        for class_name in self.hosts:
            self._proxies[class_name] = self._sandbox.proxy(self._name(class_name))
            self.wait_for(class_name, "ON", "ALARM")

    def _stop(self):
        return self._sandbox.stop(self.process)


def _value_of(reply):
    is_state = isinstance(reply.value, tango.DevState)
    return Value(reply.value.name if is_state else reply.value, reply.time.totime())
