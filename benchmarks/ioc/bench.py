"""The IOC's speed and memory targets: `tests/epics/isolated python -m benchmarks.ioc.bench`."""

import contextlib
import io
import sys

from benchmarks.ioc import latency, scale
from tests.support.releases import THIS_TREE, compiled

MEASUREMENTS = {each.__name__: each for each in (latency.get_and_put, scale.many_instruments)}


def main() -> None:
    if unknown := set(sys.argv[1:]) - MEASUREMENTS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Known: {', '.join(MEASUREMENTS)}.")
    compiled(THIS_TREE)
    print("\n| Work over EPICS | Target | Measured | |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or MEASUREMENTS:
        with contextlib.redirect_stdout(io.StringIO()):  # The harness prints each IOC's log.
            rows = list(MEASUREMENTS[name]())
        for row in rows:
            verdict = "met" if row.is_met else "**missed**"
            print(f"| {row.work} | {row.target} | {row.measured} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
