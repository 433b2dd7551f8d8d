"""A long run with outages: `python -m tests.campaign.soak`. Exits with 1 if the server grows."""

import argparse
import random
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import tango

from device_servers.registry import INSTRUMENTS
from protocols.simulation import Outage
from tests.support import Events, fresh, wait_until
from tests.support.lab import Lab
from tests.support.runs import Resources, private_tango, resources_of
from tests.support.subject import Subject, side_by_side

_PARTS = 6
"""The run is judged in this many parts. The server may grow during the first."""
_SAMPLES_IN_A_PART = 60
_MOST_GROWTH = Resources(threads=2, descriptors=2, megabytes=2.0)
_FAULT_RATE = 0.02
_STEP_SECONDS = 0.5
_RECOVERY_SECONDS = 30


def _live_through_outages(subject: Subject, seed: int, ends_at: float) -> Counter[str]:
    """A calm spell and an outage by turns, each time with new subscribers."""
    draw, counts = random.Random(f"{seed} {subject.name}"), Counter[str]()
    subject.host.faults.rate = _FAULT_RATE
    while time.monotonic() < ends_at:
        with ExitStack() as stack:
            device, names = tango.DeviceProxy(subject.name), ("State", *subject.profile.truths)
            subscribers = [
                stack.enter_context(Events(device, *names, kind=kind))
                for kind in (tango.EventType.CHANGE_EVENT, tango.EventType.ARCHIVE_EVENT)
            ]
            counts["calls"] += _use(subject, draw, draw.uniform(5, 20))
            subject.host.begin(outage := draw.choice(list(Outage)))
            counts["calls"] += _use(subject, draw, draw.choice((1, 3, 15)))
            subject.host.end(outage)
            wait_until(lambda: _answers(subject), _RECOVERY_SECONDS, device.status)
            counts["outages"] += 1
            counts["events"] += sum(len(each.log) for each in subscribers)
    return counts


def _use(subject: Subject, draw: random.Random, seconds: float) -> int:
    """Read and write now and then, while the measured value changes. Returns how many calls."""
    profile, ends_at, calls = subject.profile, time.monotonic() + seconds, 0
    while time.monotonic() < ends_at:
        with suppress(tango.DevFailed):  # The campaign judges the answers.
            if draw.random() < 0.2:
                subject.vary(draw.randrange(10))
                subject.device.write_attribute(profile.setting, draw.choice(profile.setting_values))
            else:
                fresh(subject.device, draw.choice(list(profile.truths)))
        calls += 1
        time.sleep(_STEP_SECONDS)
    return calls


def _answers(subject: Subject) -> bool:
    time.sleep(_STEP_SECONDS)
    with suppress(tango.DevFailed):
        return fresh(subject.device, subject.profile.setting).value is not None
    return False


def _watch(pid: int, seconds: float) -> list[Resources]:
    """The median of each part, because an outage closes ports for a while."""
    print("| Until minute | Threads | Descriptors | MB |\n| --- | --- | --- | --- |")
    parts = []
    for number in range(1, _PARTS + 1):
        samples = []
        for _ in range(_SAMPLES_IN_A_PART):
            time.sleep(seconds / _PARTS / _SAMPLES_IN_A_PART)
            samples.append(resources_of(pid))
        parts.append(Resources(*map(statistics.median_high, zip(*samples, strict=True))))
        minute = seconds / 60 * number / _PARTS
        print("| {:.3g} | {} | {} | {:.1f} |".format(minute, *parts[-1]), flush=True)
    return parts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if not arguments.minutes > 0:
        parser.error("--minutes must be above 0")
    with private_tango() as sandbox, Lab(sandbox) as lab, ThreadPoolExecutor(1) as pool:
        subjects = [Subject(lab, name, tcp=tcp) for name in INSTRUMENTS for tcp in (False, True)]
        for subject, device in zip(subjects, lab.start(), strict=True):
            subject.device = device
            subject.wait_until_settled()
        ends_at = time.monotonic() + 60 * arguments.minutes
        watching = pool.submit(_watch, lab.process.pid, 60 * arguments.minutes)
        counts = side_by_side(
            lambda subject: _live_through_outages(subject, arguments.seed, ends_at), subjects
        )
        _, settled, *later = watching.result()
    total = sum(counts, Counter[str]())
    print("\n" + ", ".join(f"{count} {name}" for name, count in total.items()) + ".")
    growth = Resources(*map(max, zip(*later, strict=True))).since(settled)
    print(f"Growth of threads, descriptors and MB after the first part: {growth}.")
    if growth.exceeds(_MOST_GROWTH):
        sys.exit(f"The server grew by more than {_MOST_GROWTH}.")


if __name__ == "__main__":
    main()
