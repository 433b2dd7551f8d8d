"""What the campaign and the benchmarks need, which run outside pytest."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import psutil

from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox


@contextmanager
def private_tango() -> Iterator[Sandbox]:
    os.environ.update(TANGO_HOST="127.0.0.1:1", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox() as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        yield sandbox


class Resources(NamedTuple):
    threads: int
    descriptors: int
    megabytes: float

    def __str__(self) -> str:
        return "{:+}, {:+}, {:+.1f}".format(*self)

    def since(self, before: "Resources") -> "Resources":
        return Resources(*(now - then for now, then in zip(self, before, strict=True)))

    def exceeds(self, limits: "Resources") -> bool:
        return any(each > limit for each, limit in zip(self, limits, strict=True))


def resources_of(pid: int) -> Resources:
    process = psutil.Process(pid)
    return Resources(process.num_threads(), process.num_fds(), process.memory_info().rss / 1e6)
