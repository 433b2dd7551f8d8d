"""Many devices in one server, some of them dead."""

import itertools
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.rigs import Row, cpu_share
from device_servers.facility.sandbox import Sandbox
from device_servers.registry import INSTRUMENTS
from protocols.simulation import Outage
from tests.profiles import profile_of
from tests.support import wait_for_state
from tests.support.commands import COMMAND
from tests.support.lab import Lab
from tests.support.subject import Subject

_SECONDS = 32


class Load(NamedTuple):
    cpu_per_device: float
    megabytes: float
    worst_mean: float
    """The largest error of any attribute's mean period, as a share of that period."""
    single_99: float

    @property
    def periods(self) -> str:
        return f"means within {self.worst_mean:.1%}, 99% of single ones within {self.single_99:.1%}"


def many_devices(sandbox: Sandbox) -> Iterator[Row]:
    with Lab(sandbox) as lab:
        few = _measure(lab, _start(lab, 10))
    with Lab(sandbox) as lab:
        subjects = _start(lab, 100)
        many = _measure(lab, subjects)
        for subject in subjects[:10]:
            subject.host.begin(Outage.SILENCE)
        for subject in subjects[:10]:
            wait_for_state(subject.device, "UNKNOWN")
        rest = _measure(lab, subjects[10:])
    yield Row(
        "100 devices at default polling",
        "every period within 5%",
        many.periods,
        many.worst_mean <= 0.05,
    )
    yield Row("Their memory", "under 140 MB", f"{many.megabytes:.0f} MB", many.megabytes < 140)
    ratio = many.cpu_per_device / few.cpu_per_device
    yield Row(
        "Their CPU per device",
        "no more than with 10",
        f"{ratio:.2f} x ({many.cpu_per_device:.2%} of a core)",
        ratio <= 1,
    )
    yield Row(
        "The other 90 with 10 dead", "every period within 5%", rest.periods, rest.worst_mean <= 0.05
    )


def dead_neighbour(sandbox: Sandbox) -> Iterator[Row]:
    for class_name in ("ThermoMeterCT", "DigitelSPCe"):
        profile = profile_of(class_name)
        units = [profile.simulator(address=n) for n in (1, 2, 3)]
        with Lab(sandbox) as lab:
            host = lab.host(*units)
            for address in (1, 2, 3):
                lab.add(class_name, Port=host.url, Address=address)
            devices, rates = lab.start(), []
            for device in devices:
                wait_for_state(device, "ON")
                device.poll_attribute(profile.reading, 50)
            for state in ("ON", "UNKNOWN"):
                wait_for_state(devices[2], state)
                time.sleep(6)  # The first attempts on a unit that has just gone are not rationed.
                before = sum(unit.requests[profile.request] for unit in units[:2])
                time.sleep(_SECONDS)
                rates.append(sum(unit.requests[profile.request] for unit in units[:2]) - before)
                units[2].receive = lambda byte: None
        kept = rates[1] / rates[0]
        yield Row(
            f"Two {class_name} beside a dead one on their bus",
            "90% of their rate",
            f"{kept:.0%}",
            kept >= 0.9,
        )


def status(sandbox: Sandbox) -> Iterator[Row]:
    with ExitStack() as stack:
        labs = [stack.enter_context(Lab(sandbox)) for _ in range(4)]
        for lab, count in zip(labs, (70, 10, 10, 10), strict=True):
            _start(lab, count)
        _, stopped, killed, hung = labs
        stopped.stop()
        killed.process.kill()
        killed.stop()
        frozen = psutil.Process(hung.process.pid)
        stack.callback(frozen.resume)
        frozen.suspend()
        started = time.perf_counter()
        table = subprocess.run([*COMMAND, "status"], capture_output=True, text=True).stdout
        seconds = time.perf_counter() - started
    # Earlier measurements leave their devices in the database.
    domains = {lab.server.partition("/")[2] for lab in labs}
    states = Counter(
        line.split()[1] for line in table.splitlines() if line.split("/")[0] in domains
    )
    yield Row(
        "`status` of 100 devices, 10 each in a stopped, a killed and a hung server",
        "5 s",
        f"{seconds:.1f} s ({states['ON']} ON, {states['UNKNOWN']} UNKNOWN)",
        seconds <= 5 and states == {"ON": 70, "UNKNOWN": 30},
    )


def _start(lab: Lab, count: int) -> list[Subject]:
    subjects = [
        Subject(lab, name) for name in itertools.islice(itertools.cycle(INSTRUMENTS), count)
    ]
    for subject, device in zip(subjects, lab.start(), strict=True):
        subject.device = device
    for subject in subjects:
        wait_for_state(subject.device, "ON", 60)
        subject.wait_until_settled()
    return subjects


def _measure(lab: Lab, subjects: list[Subject]) -> Load:
    since = time.time()
    share = cpu_share(lab.process.pid, _SECONDS)
    megabytes = psutil.Process(lab.process.pid).memory_info().rss / 1e6
    errors = [
        _period_errors(subject.device, name, exposed.poll_ms / 1000, since)
        for subject in subjects
        for name, exposed in subject.catalog.attributes.items()
        if exposed.poll_ms
    ]
    worst_mean = max(abs(each.mean()) for each in errors)
    single_99 = float(np.percentile(np.abs(np.concatenate(errors)), 99))
    return Load(share / len(subjects), megabytes, worst_mean, single_99)


def _period_errors(device: Any, name: str, period: float, since: float) -> Any:
    """From the times at which the values in the polling buffer were read from the instrument."""
    history = device.attribute_history(name, 10)
    times = sorted({each.time.totime() for each in history if not each.has_failed})
    return np.diff([at for at in times if at > since]) / period - 1
