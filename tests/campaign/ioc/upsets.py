"""The upsets over EPICS: `tests/epics/isolated python -m tests.campaign.ioc.upsets`."""

import contextlib
import io

from device_servers.tools.sandbox import LOOPBACK
from tests.campaign.upsets.run import main
from tests.campaign.upsets.site import CAPACITOR, Site, Value
from tests.epics.harness import Ioc
from tests.support.releases import command_line


class IocSite(Site):
    system = "epics"
    readback = "_RBV"

    def __init__(self, tree):
        super().__init__(tree)
        self._ioc, self._rigs = self.enter_context(Ioc()), {}

    def add_relay(self):
        """Our clients search through the relay, which names itself in the IOC's answers."""
        super().add_relay()
        relay = self.relay
        self.environment["EPICS_PVAS_SERVER_PORT"] = str(relay.server_port)
        self.client_environment["EPICS_PVA_ADDR_LIST"] = ""
        self.client_environment["EPICS_PVA_NAME_SERVERS"] = f"{LOOPBACK}:{relay.port}"
        theirs, ours = (n.to_bytes(2, "little") + b"\3tcp" for n in (relay.server_port, relay.port))
        relay.rewrite = lambda data: data.replace(theirs, ours)

    def address(self, way):
        return "pva://" * (way != "Bluesky") + self._rigs[CAPACITOR].prefix

    def read(self, class_name, name):
        reading = self._rigs[class_name].pva.read(name)
        return Value(reading.value, reading.time) if name == "State" else _value_of(reading)

    def write(self, class_name, name, value):
        self._rigs[class_name].pva.put(name, value, wait=False)

    def run(self, class_name, command):
        self._rigs[class_name].pva.put(command)

    def monitor(self, class_name, name):
        return _Events(self._rigs[class_name].pva.monitor(name))

    def _add(self, class_name, properties):
        host = self.hosts[class_name]
        self._rigs[class_name] = self._ioc.add(class_name, host=host, **properties)

    def _start(self):
        self._ioc.start(command=command_line(self.tree, **self.environment), settle=False)
        self.process = self._ioc.process
        for class_name in self.hosts:
            self.wait_for(class_name, "ON", "ALARM")

    def _stop(self):
        return self._ioc.stop()

    def __exit__(self, *details):
        with contextlib.redirect_stdout(io.StringIO()):  # The harness prints the IOC's log.
            return super().__exit__(*details)


class _Events:
    def __init__(self, readings):
        self._readings = readings

    def __iter__(self):
        return map(_value_of, self._readings)

    def clear(self):
        self._readings.clear()


def _value_of(reading):
    return Value(None if reading.severity == "INVALID" else reading.value, reading.time)


if __name__ == "__main__":
    main(IocSite, "EPICS")
