"""The campaign on a bad line: `python -m tests.campaign.bad_line`. Exits with 1 on a miss."""

import argparse
import math
import random
import sys
import threading
import time
from contextlib import ExitStack, nullcontext, suppress

import tango

from device_servers.registry import INSTRUMENTS
from device_servers.tools.sandbox import Sandbox
from protocols.simulation import Outage
from protocols.simulation.faults import Faults
from tests.campaign.clients import Operator, Reader, Tally
from tests.campaign.judge import Judge, backward_events
from tests.campaign.report import LONG_OUTAGE, SHORT_OUTAGE, Result, table
from tests.support import Events, wait_until
from tests.support.lab import Lab
from tests.support.runs import private_tango, resources_of
from tests.support.subject import Subject, side_by_side

FAULTED_SHARE = 0.05
_CLIENTS = 8
_EVENT_KINDS = (tango.EventType.CHANGE_EVENT, tango.EventType.ARCHIVE_EVENT)


def steer_faults(faults: Faults, exchanges: int, faulted: int, timeout: float) -> bool:
    """An exchange may be several messages, so the rate is steered. Returns whether it is behind."""
    is_behind = faulted <= FAULTED_SHARE * exchanges
    faults.rate = FAULTED_SHARE * (1.5 if is_behind else 0.1)
    faults.late_seconds = faults.random.uniform(1.1, 2.0) * timeout
    return is_behind


class Campaign:
    """One device at its default polling, with eight clients and two subscribers."""

    def __init__(self, lab: Lab, class_name: str, seed: int, **properties: object) -> None:
        self.subject = subject = Subject.started(lab, class_name, tcp=bool(seed % 2), **properties)
        self._pid = lab.process.pid
        self._random = random.Random(seed)
        self._faults = subject.host.faults
        self._faults.random.seed(seed)
        default = INSTRUMENTS[class_name].driver_class.timeout.default
        self._timeout = float(str(properties.get("Timeout", default)))
        self._judge = Judge(subject)
        self._operator = Operator(subject, self._judge, f"{seed} operator")
        self._readers = [Reader(subject, self._judge, f"{seed} {n}") for n in range(_CLIENTS - 1)]
        names = ["State", *subject.profile.truths]
        names += {"BurstTemperatures"} & subject.catalog.attributes.keys()
        self._subscribers = [
            lab.enter_context(Events(subject.device, *names, kind=kind)) for kind in _EVENT_KINDS
        ]
        for events in self._subscribers:  # What comes first is the subscriber's own read.
            events.log.clear()
        self._exchanges_before = subject.device.Exchanges

    def run(self, exchanges: int, outages: list[tuple[Outage, float]]) -> Result:
        self._disturb(exchanges // 10)
        before = resources_of(self._pid)
        self._disturb(exchanges)
        result = Result(self.subject.class_name, tally := Tally())
        for client in (self._operator, *self._readers):
            tally.add(client.tally)  # Before the outages, whose errors go without saying.
        tally.counts["exchanges"], tally.counts["faults"] = self._progress()
        tally.wrong += [
            text for each in self._subscribers for text in self._judge.wrong_events(each)
        ]
        for outage, length in outages:
            result.note_recovery(length, (self._recover(outage, length), outage.value))
        tally.longest_call = max(tally.longest_call, self._operator.tally.longest_call)
        tally.wrong += self._judge.wrong_reads()
        for events in self._subscribers:
            tally.backward += backward_events(events)
            tally.counts["events"] += len(events.log)
        result.growth = resources_of(self._pid).since(before)
        return result

    def _progress(self) -> tuple[int, int]:
        """The exchanges so far, and the faults among them."""
        faults = self._faults.injected.total() - self._operator.tally.counts["burst faults"]
        return self.subject.device.Exchanges - self._exchanges_before, faults

    def _disturb(self, until_exchanges: int) -> None:
        has_ended = threading.Event()

        def use(client: Reader) -> None:
            try:
                while not has_ended.is_set():
                    if client is self._operator and not self._steer_faults(until_exchanges):
                        break
                    client.step()
            finally:
                has_ended.set()

        side_by_side(use, [self._operator, *self._readers])
        self._faults.rate = 0.0

    def _steer_faults(self, until_exchanges: int) -> bool:
        """Returns whether to go on."""
        exchanges, faults = self._progress()
        is_behind = steer_faults(self._faults, exchanges, faults, self._timeout)
        return exchanges < until_exchanges or is_behind

    def _recover(self, outage: Outage, seconds: float) -> float:
        """From the outage's end to a valid reading that was taken after it."""
        host, name = self.subject.host, self.subject.profile.setting
        is_reset = outage is Outage.POWER_CYCLE  # It changes settings, and the lens homes.
        with self._judge.busy() if is_reset else nullcontext():
            host.begin(outage)
            ends_at = time.monotonic() + seconds * self._random.uniform(0.8, 1.2)
            while time.monotonic() < ends_at:
                self._operator.read(name)
                time.sleep(0.05)
            host.end(outage)
            ended_at = time.monotonic()
            wait_until(lambda: self._operator.read(name), 60)
            recovered_in = time.monotonic() - ended_at
            with suppress(AssertionError):
                wait_until(lambda: self.subject.device.state() != tango.DevState.MOVING)
        return recovered_in


def run_all(
    sandbox: Sandbox,
    exchanges: int,
    outages: list[tuple[Outage, float]],
    seed: int,
    classes: list[str],
    **properties: object,
) -> list[Result]:
    """Each instrument in a server of its own, all at once, on a pty and on TCP by turns."""
    with ExitStack() as stack:
        campaigns = [
            Campaign(stack.enter_context(Lab(sandbox)), name, seed + n, **properties)
            for n, name in enumerate(classes)
        ]
        results = side_by_side(lambda campaign: campaign.run(exchanges, outages), campaigns)
    by_class: dict[str, Result] = {}
    for result in results:
        by_class.setdefault(result.class_name, Result(result.class_name, Tally())).add(result)
    return list(by_class.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classes", nargs="*", default=list(INSTRUMENTS))
    parser.add_argument("--exchanges", type=int, default=10_000, help="for each class")
    parser.add_argument("--servers", type=int, default=3, help="that share a class's exchanges")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-outages", action="store_true")
    arguments = parser.parse_args()
    outages = [(outage, SHORT_OUTAGE) for outage in Outage if outage is not Outage.POWER_CYCLE]
    outages += [(each, LONG_OUTAGE) for each in (Outage.SILENCE, Outage.VANISH, Outage.STALL)]
    outages += [(Outage.POWER_CYCLE, SHORT_OUTAGE)]
    classes = [name for name in arguments.classes for _ in range(arguments.servers)]
    exchanges = math.ceil(arguments.exchanges / arguments.servers)
    with private_tango() as sandbox:
        results = run_all(
            sandbox, exchanges, [] if arguments.no_outages else outages, arguments.seed, classes
        )
    print(table(results))
    if misses := [miss for result in results for miss in result.misses]:
        sys.exit("\n".join(["", *misses]))


if __name__ == "__main__":
    main()
