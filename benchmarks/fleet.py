"""One server with many devices, of each class by turns, and what can be measured of it."""

import itertools
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tango

from benchmarks.farm import Farm
from device_servers.core.polling import DEFAULTS_APPLIED, POLLED
from device_servers.registry import IN_DEMO, INSTRUMENTS
from device_servers.tools.sandbox import Sandbox
from tests.profiles import profile_of
from tests.support import wait_for_state
from tests.support.releases import THIS_TREE, start_server

_SETTLING_SECONDS = 45
_numbers = itertools.count(1)


class Member(NamedTuple):
    number: int
    class_name: str
    device: tango.DeviceProxy


class Periods(NamedTuple):
    worst_mean: float
    """The largest error of any attribute's mean period, as a share of that period."""
    single_99: float

    @classmethod
    def of(cls, errors: list[Any]) -> "Periods":
        """From each attribute's array of errors."""
        worst_mean = max(abs(each.mean()) if len(each) else np.inf for each in errors)
        return cls(worst_mean, float(np.percentile(np.abs(np.concatenate(errors)), 99)))

    def __str__(self) -> str:
        return f"means within {self.worst_mean:.1%}, 99% of single ones within {self.single_99:.1%}"


class Fleet(ExitStack):
    """`tree` is the folder whose code the server runs. Entering waits until all have settled."""

    def __init__(self, sandbox: Sandbox, count: int, tree: Path = THIS_TREE) -> None:
        super().__init__()
        self._sandbox, self._tree = sandbox, tree
        self._class_names = classes_by_turns(count)
        self.healthy: list[Member] = []

    def __enter__(self) -> "Fleet":
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def silence_every_tenth(self) -> None:
        """The same number of each class."""
        dead = [each for each in self.healthy if each.number // len(IN_DEMO) % 10 == 0]
        self.healthy = [each for each in self.healthy if each not in dead]
        for member in dead:
            self._farm.silence(member.number)
        for member in dead:
            wait_for_state(member.device, "UNKNOWN", 30)

    def poll_readings(self, seconds: float) -> None:
        """Give the main reading of each healthy device this period."""
        admin = tango.DeviceProxy(self.healthy[0].device.adm_name())
        admin.set_timeout_millis(30_000)
        admin.StopPolling()  # Or the last changes would have to wait for an overloaded server.
        for _, class_name, device in self.healthy:
            what = [device.dev_name(), "attribute", profile_of(class_name).reading]
            admin.UpdObjPollingPeriod([[round(1000 * seconds)], what])
        admin.StartPolling()

    def periods(self, since: float) -> Periods:
        """Of the default polling of the healthy devices."""
        errors = [
            intervals(member.device, name, since) / (milliseconds / 1000) - 1
            for member in self.healthy
            for name, milliseconds in default_polling(member.class_name).items()
        ]
        return Periods.of(errors)

    def _start(self) -> None:
        sandbox, instance = self._sandbox, f"fleet{next(_numbers)}"
        self._farm = self.enter_context(Farm(self._class_names))
        names = [f"{instance}/{each}/{n}" for n, each in enumerate(self._class_names)]
        for name, class_name, url in zip(names, self._class_names, self._farm.urls, strict=True):
            polling = default_polling(class_name)
            properties = profile_of(class_name).properties | {
                "Port": url,
                POLLED: _flat(polling.items()),  # As after the server's first start.
                DEFAULTS_APPLIED: list(polling),
            }
            sandbox.register(f"SerialInstruments/{instance}", name, class_name, properties)
        self.callback(sandbox.database.delete_server, f"SerialInstruments/{instance}")
        process = start_server(sandbox, f"SerialInstruments/{instance}", self._tree)
        self.callback(sandbox.stop, process)
        self.pid = process.pid
        for number, (name, class_name) in enumerate(zip(names, self._class_names, strict=True)):
            self.healthy.append(Member(number, class_name, sandbox.proxy(name)))
        ends_at = time.monotonic() + _SETTLING_SECONDS
        for member in self.healthy:  # A server that never catches up is measured as it is.
            while time.monotonic() < ends_at and not _has_settled(member.device):
                time.sleep(0.05)


def classes_by_turns(count: int) -> list[str]:
    return list(itertools.islice(itertools.cycle(each.name for each in IN_DEMO), count))


def intervals(device: tango.DeviceProxy, name: str, since: float) -> Any:
    """Between the times at which the values in the polling buffer were read from the instrument."""
    history = device.attribute_history(name, 10)
    times = sorted({each.time.totime() for each in history if not each.has_failed})
    return np.diff([at for at in times if at > since])


def _has_settled(device: tango.DeviceProxy) -> bool:
    with suppress(tango.CommunicationFailed):  # Reading every instrument at once overloads it.
        return device.state() == tango.DevState.ON and not device.PendingReads
    return False


def default_polling(class_name: str) -> dict[str, int]:
    attributes = INSTRUMENTS[class_name].catalog.attributes
    return {name: each.poll_ms for name, each in attributes.items() if each.poll_ms}


def _flat(pairs: Iterable[tuple[str, int]]) -> list[str]:
    return [str(each) for pair in pairs for each in pair]
