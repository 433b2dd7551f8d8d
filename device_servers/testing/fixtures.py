"""A driver in front of a simulator, for one test."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import pytest

from protocols.driver import Driver
from protocols.simulation import Host, Simulator
from protocols.text import TextDriver
from protocols.text.simulation import TextSimulator


class Simulated(NamedTuple):
    driver: Any
    simulator: Any
    host: Host


@pytest.fixture
def simulated() -> Iterator[Callable[..., Simulated]]:
    """`simulated(MyDriver, simulator, **options)` connects. A text driver needs no simulator."""
    with ExitStack() as stack:

        def connect(
            driver_class: type[Driver], simulator: Simulator | None = None, **options: Any
        ) -> Simulated:
            if simulator is None:
                if not issubclass(driver_class, TextDriver):
                    raise TypeError(f"Give a simulator: {driver_class.__name__} is no TextDriver.")
                simulator = TextSimulator.of(driver_class)(address=options.get("address"))
            host = stack.enter_context(Host(simulator, tcp_port=0))
            return Simulated(
                stack.enter_context(driver_class(host.url, **options)), simulator, host
            )

        yield connect
