"""Helpers for a test that acts as a Tango client."""

import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import pytest
import tango

T = TypeVar("T")

_LATE_POLL = "API_PollThreadOutOfSync"
"""Tango's own notice on a busy machine. Whether periods hold is for the benchmarks to show."""


def wait_until(
    condition: Callable[[], T], seconds: float = 10, explain: Callable[[], object] | None = None
) -> T:
    """Return the condition's first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out: {explain() if explain else condition}"
        time.sleep(0.01)
    return result


def wait_for_state(device: Any, state: str, seconds: float = 10) -> None:
    wait_until(
        lambda: device.state() == tango.DevState.names[state],
        seconds,
        lambda: f"wanted {state}, is {device.state()}: {device.status()}",
    )


def fresh(device: Any, name: str) -> Any:
    """Read past the polling buffer."""
    device.set_source(tango.DevSource.DEV)
    try:
        return device.read_attribute(name)
    finally:
        device.set_source(tango.DevSource.CACHE_DEV)


@contextmanager
def fails_with(reason: str, text: str = "") -> Iterator[None]:
    with pytest.raises(tango.DevFailed) as caught:
        yield
    error = caught.value.args[0]
    assert error.reason == reason, error.desc
    assert text in error.desc


class Events:
    """Collects events in their order of arrival: a DeviceAttribute each, or an error's reason."""

    def __init__(self, device: Any, *names: str, kind: Any = tango.EventType.CHANGE_EVENT) -> None:
        self._device = device
        self.log: list[tuple[str, Any]] = []
        self._ids = [
            device.subscribe_event(name, kind, functools.partial(self._note, name))
            for name in names
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for subscription in self._ids:
            self._device.unsubscribe_event(subscription)

    def of(self, name: str) -> list[Any]:
        return [item for source, item in list(self.log) if source == name]

    def values(self, name: str) -> list[Any]:
        return [item if isinstance(item, str) else item.value for item in self.of(name)]

    def wait_for(self, name: str, value: object, seconds: float = 10) -> None:
        """Wait until the latest event has this value or error reason."""
        wait_until(lambda: self.values(name)[-1:] == [value], seconds, lambda: self.values(name))

    def _note(self, name: str, event: Any) -> None:
        item = event.errors[0].reason if event.err else event.attr_value
        if not (event.err and item == _LATE_POLL):
            self.log.append((name, item))
