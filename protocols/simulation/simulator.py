"""The base of a simulated instrument: bytes in, bytes out, and timers, with no I/O."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

_JOURNAL_LENGTH = 100_000


class Action(NamedTuple):
    """Something that a request made the instrument do or store."""

    name: str
    value: object = None


class Simulator(ABC):
    """Time is `now`, in seconds since the simulator was made; its host advances it."""

    stop_bits = 1
    data_and_parity_bits = 8
    """They set the pace of bytes. Neither a pty nor raw TCP shows which ones a client uses."""
    latency = 0.0005
    """From the last byte of a request to the first of its reply."""

    def __init__(self, baud_rate: int) -> None:
        self.baud_rate = baud_rate
        self.now = 0.0
        self.requests: Counter[str] = Counter()
        """How often each kind of request was understood."""
        self.actions: deque[Action] = deque(maxlen=_JOURNAL_LENGTH)
        self.violations: deque[str] = deque(maxlen=_JOURNAL_LENGTH)
        """Requests that the manual warns against. A good driver causes none."""
        self.outbox: list[tuple[float, bytes, int]] = []
        """When, what, and at which baud rate."""
        self.peers: list[Simulator] = []
        """The other units on the bus."""
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._timer_ids = itertools.count()

    @abstractmethod
    def receive(self, byte: int) -> None:
        """One byte has arrived, at `now`."""

    @abstractmethod
    def power_on(self) -> None:
        """Take the state that follows power-up. Timers have been cancelled."""

    def on_connect(self) -> None:  # noqa: B027
        """A TCP client has connected, which only an instrument's own network port can tell."""

    def power_cycle(self) -> None:
        self._timers.clear()
        self.outbox.clear()
        self.power_on()

    def send(self, data: bytes, delay: float | None = None) -> None:
        """Send one message, after `delay` or the instrument's latency."""
        at = self.now + (self.latency if delay is None else delay)
        self.outbox.append((at, data, self.baud_rate))

    def after(self, seconds: float, callback: Callable[[], None]) -> int:
        """Run `callback` later. Returns an id for `cancel`."""
        timer = next(self._timer_ids)
        heapq.heappush(self._timers, (self.now + seconds, timer, callback))
        return timer

    def cancel(self, timer: int | None) -> None:
        self._timers = [entry for entry in self._timers if entry[1] != timer]
        heapq.heapify(self._timers)

    def did(self, name: str, value: object = None) -> None:
        self.actions.append(Action(name, value))

    @property
    def next_timer(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def run_until(self, now: float) -> None:
        while self._timers and self._timers[0][0] <= now:
            due, _, callback = heapq.heappop(self._timers)
            self.now = max(self.now, due)
            callback()
        self.now = max(self.now, now)

    def talk(self, request: bytes = b"", seconds: float = 0.05) -> bytes:
        """Without a host: deliver `request`, let `seconds` pass at once, return what was sent."""
        for byte in request:
            self.receive(byte)
        self.run_until(self.now + seconds)
        due = sorted((m for m in self.outbox if m[0] <= self.now), key=lambda message: message[0])
        self.outbox = [message for message in self.outbox if message[0] > self.now]
        return b"".join(data for _, data, _ in due)
