"""The lock on one instrument. Its holder "has the turn", and actions get it before reads."""

from collections.abc import Iterator
from contextlib import contextmanager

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
        self.holder = call
        self.count += 1
        try:
            if self._waiting_actions:
                call.hurry()
            with call:
                yield
        finally:
            self.holder = None
            self._arbiter.release()
