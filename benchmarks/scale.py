"""Dead units on a bus, and dead servers among live ones."""

import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack

import psutil

from benchmarks.fleet import classes_by_turns
from benchmarks.rigs import Row
from device_servers.tools.sandbox import Sandbox
from tests.profiles import profile_of
from tests.support import wait_for_state
from tests.support.commands import COMMAND
from tests.support.lab import Lab
from tests.support.subject import Subject

_SECONDS = {"ON": 8, "UNKNOWN": 32}
"""By the third unit's state. Attempts on a dead one are seconds apart."""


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
                time.sleep(_SECONDS[state])
                reads = sum(unit.requests[profile.request] for unit in units[:2]) - before
                rates.append(reads / _SECONDS[state])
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
    subjects = [Subject(lab, name) for name in classes_by_turns(count)]
    for subject, device in zip(subjects, lab.start(), strict=True):
        subject.device = device
    for subject in subjects:
        wait_for_state(subject.device, "ON", 60)
        subject.wait_until_settled()
    return subjects
