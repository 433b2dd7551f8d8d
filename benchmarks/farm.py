"""Hundreds of simulators in one process, which must leave the machine to the server."""

import heapq
import multiprocessing
import selectors
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection

from protocols.line.port import allow_many_ports
from protocols.simulation import Host, Outage
from tests.profiles import profile_of


class Farm(ExitStack):
    """One simulator on a pty for each class name. `urls` are in the same order."""

    def __init__(self, class_names: list[str]) -> None:
        super().__init__()
        context = multiprocessing.get_context("spawn")  # Tango's threads do not survive a fork.
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(class_names, theirs), daemon=True)
        process.start()
        theirs.close()
        self.callback(process.join)
        self._pipe = self.enter_context(ours)
        self.urls: list[str] = self._pipe.recv()

    def silence(self, number: int) -> None:
        self._pipe.send(number)


class _SteppedHost(Host):
    """Paces its bytes as any host does. With a thread each, 400 of them take a whole core."""

    due = 0.0

    def _run(self) -> None:
        pass

    def fileno(self) -> int:
        return self._endpoint.descriptors()[0]

    def step(self, ready: list[int]) -> None:
        self.due = self._step(ready) + time.monotonic()


def _serve(class_names: list[str], pipe: Connection) -> None:
    allow_many_ports()
    with ExitStack() as stack:
        hosts = [
            stack.enter_context(_SteppedHost(profile_of(name).simulator())) for name in class_names
        ]
        selector = stack.enter_context(selectors.DefaultSelector())
        selector.register(pipe, selectors.EVENT_READ)
        for number, host in enumerate(hosts):
            selector.register(host, selectors.EVENT_READ, number)
        pipe.send([host.url for host in hosts])
        timers = [(0.0, number) for number in range(len(hosts))]
        while True:
            work: dict[int, list[int]] = {}
            for key, _ in selector.select(timers[0][0] - time.monotonic()):
                if key.data is not None:
                    work[key.data] = [key.fd]
                    continue
                try:
                    hosts[pipe.recv()].begin(Outage.SILENCE)
                except EOFError:
                    return
            while timers and timers[0][0] <= time.monotonic():
                due, number = heapq.heappop(timers)
                if due == hosts[number].due:  # Otherwise a later step has replaced it.
                    work.setdefault(number, [])
            for number, ready in work.items():
                hosts[number].step(ready)
                heapq.heappush(timers, (hosts[number].due, number))
