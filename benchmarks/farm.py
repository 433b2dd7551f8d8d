"""Simulators in processes of their own, for more of them than one process can keep on time."""

import multiprocessing
from contextlib import ExitStack
from multiprocessing.connection import Connection

from protocols.simulation import Host, Outage
from tests.profiles import profile_of

_PER_PROCESS = 100
"""Each takes four descriptors, and `select` takes none above 1023."""


class Farm(ExitStack):
    """One simulator on a pty for each class name. `urls` are in the same order."""

    def __init__(self, class_names: list[str]) -> None:
        super().__init__()
        self._pipes: list[Connection] = []
        context = multiprocessing.get_context("spawn")  # Tango's threads do not survive a fork.
        for first in range(0, len(class_names), _PER_PROCESS):
            ours, theirs = context.Pipe()
            names = class_names[first : first + _PER_PROCESS]
            process = context.Process(target=_serve, args=(names, theirs), daemon=True)
            process.start()
            theirs.close()
            self.callback(process.join)
            self._pipes.append(self.enter_context(ours))
        self.urls: list[str] = [url for pipe in self._pipes for url in pipe.recv()]

    def silence(self, number: int) -> None:
        process, place = divmod(number, _PER_PROCESS)
        self._pipes[process].send(place)


def _serve(class_names: list[str], pipe: Connection) -> None:
    with ExitStack() as stack:
        hosts = [stack.enter_context(Host(profile_of(name).simulator())) for name in class_names]
        pipe.send([host.url for host in hosts])
        try:
            while True:
                hosts[pipe.recv()].begin(Outage.SILENCE)
        except EOFError:
            return
