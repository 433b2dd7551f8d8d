"""The fault campaign over EPICS: `tests/epics/isolated python -m tests.campaign.ioc.bad_line`."""

import argparse
import contextlib
import io
import sys
import threading
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from tango import AttrQuality

from device_servers.registry import BUILT_IN
from tests.campaign.bad_line import steer_faults
from tests.campaign.clients import Tally
from tests.campaign.ioc.clients import Operator, Reader, Value
from tests.campaign.judge import Judge
from tests.campaign.report import Result, table
from tests.epics.clients import CLIENTS
from tests.epics.harness import Ioc, Rig
from tests.support import wait_until
from tests.support.runs import resources_of
from tests.support.subject import side_by_side

_CLIENTS = 8
_POLLING_MS = 500
"""A get makes no exchange, so the values that are judged are polled faster than by default."""


class _Log(list[Value]):
    """Values, as the judge takes a subscriber's."""

    def of(self, name: str) -> list[Value]:
        return [each for each in self if each.name == name]


class Campaign:
    """One device of the IOC. The first of `clients` is the one that puts."""

    def __init__(self, rig: Rig, clients: list[Any], seed: int) -> None:
        self.rig, self.class_name = rig, rig.class_name
        self._faults = rig.host.faults
        self._faults.random.seed(seed)
        self._timeout = BUILT_IN[rig.class_name].driver_class.timeout.default
        self._judge = judge = Judge(rig)
        self._operator = Operator(rig, clients[0], judge, f"{seed} operator")
        readers = [Reader(rig, each, judge, f"{seed} {n}") for n, each in enumerate(clients[1:])]
        self._clients = [self._operator, *readers]
        self._exchanges = 0

    def disturb(self, seconds: float) -> None:
        """For that long, and then until the share of faults has been reached."""
        ends_at, has_ended = time.monotonic() + seconds, threading.Event()
        uncounted = self.rig.pva["Exchanges"] - self._exchanges

        def steer() -> None:
            self._exchanges = self.rig.pva["Exchanges"] - uncounted
            is_behind = steer_faults(self._faults, self._exchanges, self._faulted, self._timeout)
            if time.monotonic() > ends_at and not is_behind:
                has_ended.set()
            time.sleep(0.1)

        def repeat(step: Any) -> None:
            try:
                while not has_ended.is_set():
                    step()
            finally:
                has_ended.set()

        side_by_side(repeat, [steer, *(each.step for each in self._clients)])
        self._faults.rate = 0.0

    def result(self) -> Result:
        tally = Tally()
        tally.counts["exchanges"], tally.counts["faults"] = self._exchanges, self._faulted
        with contextlib.suppress(AssertionError):
            wait_until(lambda: not list(self._stale_monitors()))
        tally.wrong += [*self._stale_monitors(), *self._judge.wrong_reads()]
        for client in self._clients:
            tally.add(client.tally)
            log = _Log(client.got)
            for name, events in client.monitors.items():
                log += [Value.of(name, each) for each in events]
                tally.counts["events"] += len(events)
                tally.backward += [
                    f"{name} went back by {before.time - after.time:.6f} s, to {after}"
                    for before, after in pairwise(events)
                    if after.time < before.time
                ]
            self._mark_positions_on_the_way(log)
            tally.wrong += self._judge.wrong_events(log)
            tally.falsely_done += [
                f"Done was True {move.travel[-1] - each.time:.3f} s before the end of a move"
                for each in log.of("Done")
                for move in self._operator.moves
                if each.value == "True" and move.travel
                if move.travel[0] < each.time < move.travel[-1]
            ]
        return Result(self.class_name, tally)

    @property
    def _faulted(self) -> int:
        return self._faults.injected.total() - self._operator.tally.counts["burst faults"]

    def _stale_monitors(self) -> Iterator[str]:
        for client in self._clients:
            for name in self.rig.profile.truths:
                last, truth = client.monitors[name][-1], self.rig.truth(name)
                if last.severity == "INVALID" or last.value != truth:
                    yield f"a monitor of {name} was left with {last}, not {truth}"

    def _mark_positions_on_the_way(self, log: _Log) -> None:
        """EPICS has no quality CHANGING, so such a value must lie between its move's ends."""
        for move in self._operator.moves:
            for each in log:
                if each.name in move.passed and each.value is not None:
                    low, high = move.passed[each.name]
                    if move.began_at <= each.time <= move.ended_at and low <= each.value <= high:
                        each.quality = AttrQuality.ATTR_CHANGING


def prepare(ioc: Ioc, classes: list[str], seed: int) -> list[Campaign]:
    """The devices are on a pty and on TCP by turns, and so the puts come by each protocol."""
    for n, name in enumerate(classes, seed):
        rig = ioc.add(name, tcp=bool(n % 2))
        rig.entry["polling"] = dict.fromkeys(rig.profile.truths, _POLLING_MS) | {"Exchanges": 100}
    ioc.start()
    clients = [each() for _ in range(_CLIENTS // len(CLIENTS)) for each in CLIENTS.values()]
    for client in clients:
        ioc.callback(client.close)
    return [
        Campaign(rig, clients[n % _CLIENTS :] + clients[: n % _CLIENTS], n)
        for n, rig in enumerate(ioc.rigs, seed)
    ]


def run_all(seconds: float, seed: int, classes: list[str]) -> list[Result]:
    with Ioc() as ioc:
        campaigns = prepare(ioc, classes, seed)
        side_by_side(lambda campaign: campaign.disturb(0.1 * seconds), campaigns)
        before = resources_of(ioc.process.pid)
        side_by_side(lambda campaign: campaign.disturb(0.9 * seconds), campaigns)
        results = [campaign.result() for campaign in campaigns]
        growth = resources_of(ioc.process.pid).since(before)
    for result in results:
        result.growth = growth
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classes", nargs="*", default=list(BUILT_IN))
    parser.add_argument("--seconds", type=float, default=150)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with contextlib.redirect_stdout(io.StringIO()):  # The harness prints the IOC's log.
        results = run_all(arguments.seconds, arguments.seed, arguments.classes)
    print(f"\nOver EPICS:\n\n{table(results)}")
    if misses := [miss for result in results for miss in result.misses]:
        sys.exit("\n".join(["", *misses]))


if __name__ == "__main__":
    main()
