"""Lets a control system's polling thread do an instrument's routine work itself.

Handing each poll to the background thread and back takes more CPU than the poll. But a polling
thread must not be late, so it does only what is quick, and stops at the first obstacle.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from protocols.driver import Driver
from protocols.line import Call, Priority
from protocols.live.sampler import QUICK_SECONDS, Sampler
from protocols.live.supervisor import Supervisor
from protocols.live.turns import Turns
from protocols.parameter import Parameter

_LONGEST_SECONDS = 0.25


class Poller:
    def __init__(
        self,
        driver: Driver,
        sampler: Sampler,
        supervisor: Supervisor,
        turns: Turns,
        now: Callable[[], float],
    ) -> None:
        self._driver = driver
        self._sampler = sampler
        self._supervisor = supervisor
        self._turns = turns
        self._now = now
        self._worst_exchange = driver.timeout + QUICK_SECONDS

    def new_call(self, period: float, seconds: float) -> Call | None:
        """A call for one poll, unless a lost reply would make a poll of this period late."""
        brief = min(period - self._worst_exchange, _LONGEST_SECONDS)
        return Call(seconds, Priority.BACKGROUND, brief=brief) if brief > 0 else None

    def read(self, call: Call, parameters: Sequence[Parameter[Any]]) -> bool:
        """Returns whether all were read."""
        return self._sampler.quick.issuperset(parameters) and all(
            self._in_turn(call, partial(self._read, batch))
            for batch in self._sampler.batches(parameters)
        )

    def check(self, call: Call, period: float) -> bool:
        """Check if no later poll is nearer to its time. Returns whether the checks are in hand."""
        if period > self._driver.check_period:
            return False
        now = self._now()
        return self._supervisor.due(now) > now + period / 2 or self._in_turn(call, self._check)

    def _in_turn(self, call: Call, work: Callable[[], None]) -> bool:
        call.registers.clear()  # An action may have come between two turns.
        return self._turns.if_free(call, work)

    def _read(self, batch: list[Parameter[Any]]) -> None:
        for parameter in batch:
            self._sampler.read(parameter)

    def _check(self) -> None:
        self._supervisor.check()
        self._sampler.take_unasked()
