"""The lock on one instrument. Its holder "has the turn", and actions get it before reads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from protocols.driver import StillLoadingError
from protocols.errors import LineBusyError
from protocols.line import Call, Priority
from protocols.line.arbiter import Arbiter


class Turns:
    def __init__(self, reply_seconds: float) -> None:
        self.count = 0
        """How many turns have begun."""
        self.holder: Call | None = None
        self._reply_seconds = reply_seconds
        self._arbiter = Arbiter()
        self._waiting_actions: set[Call] = set()

    def if_free(self, call: Call, work: Callable[[], object]) -> bool:
        """Do `work` only if the turn is free. Returns whether it was done without giving way."""
        if not self._arbiter.acquire(Priority.READ, 0):
            return False
        try:
            self._begin(call)
            with call:
                work()
        except (LineBusyError, StillLoadingError):
            return False
        finally:
            self._end()
        return True

    @contextmanager
    def take(self, call: Call, *, first: bool = False) -> Iterator[None]:
        """Wait for the turn, leaving `call` the time for a reply. `first` ranks it with actions."""
        is_action = first and call.priority is Priority.ACTION
        if is_action:
            self._waiting_actions.add(call)
            if holder := self.holder:
                holder.hurry()
        try:
            rank = Priority.ACTION if first else Priority.READ
            if not self._arbiter.acquire(rank, call.remaining - self._reply_seconds):
                raise LineBusyError(
                    "The instrument did not come free in time: its line is overloaded, or "
                    "recovering from a fault. Check LineLoad and LastError."
                )
        finally:
            self._waiting_actions.discard(call)
        try:
            self._begin(call)
            with call:
                yield
        finally:
            self._end()

    def _begin(self, call: Call) -> None:
        self.holder = call
        self.count += 1
        if self._waiting_actions:
            call.hurry()

    def _end(self) -> None:
        self.holder = None
        self._arbiter.release()
