"""Every speed and memory target, in one run: `python -m benchmarks.bench [NAME...]`."""

import os
import platform
import sys

from benchmarks import capacity, reads, releases, scale, scan, streams
from tests.support.releases import THIS_TREE, compiled
from tests.support.runs import private_tango

MEASUREMENTS = {
    each.__name__: each
    for each in (
        reads.fresh_reads,
        releases.fresh_pyrometer,
        releases.shell_get,
        reads.polled_read,
        reads.shared_registers,
        streams.full_bus,
        streams.burst,
        scan.scan,
        capacity.hundred_devices,
        capacity.two_hundred_devices,
        capacity.four_hundred_devices,
        capacity.overload,
        scale.dead_neighbour,
        scale.status,
        reads.server_start,
    )
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - MEASUREMENTS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Known: {', '.join(MEASUREMENTS)}.")
    compiled(THIS_TREE)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Target | Measured | |\n| --- | --- | --- | --- |")
    with private_tango() as sandbox:
        for name in sys.argv[1:] or MEASUREMENTS:
            for row in MEASUREMENTS[name](sandbox):
                verdict = "met" if row.is_met else "**missed**"
                print(f"| {row.work} | {row.target} | {row.measured} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
