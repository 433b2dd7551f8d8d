"""The lock on one instrument. Its holder "has the turn", and actions get it before reads."""

from protocols.errors import LineBusyError
from protocols.line import Call, Priority
from protocols.line.arbiter import Arbiter


class InstrumentLock:
    """Use it as `with lock.acquired(call):`. Every read passes here, so that is no generator."""

    def __init__(self, reply_seconds: float) -> None:
        self.turns = 0
        """How many have begun."""
        self.holder: Call | None = None
        self._reply_seconds = reply_seconds
        self._arbiter = Arbiter()
        self._waiting_actions: set[Call] = set()

    def acquired(self, call: Call, *, first: bool = False) -> "InstrumentLock":
        """Wait for the turn, leaving `call` the time for a reply. `first` ranks it with actions.

        A brief call does not wait.
        """
        if first and call.priority is Priority.ACTION:
            self._waiting_actions.add(call)
            if holder := self.holder:
                holder.hurry()
        try:
            seconds = 0 if call.is_brief else call.remaining - self._reply_seconds
            if not self._arbiter.acquire(Priority.ACTION if first else Priority.READ, seconds):
                raise LineBusyError(
                    "The instrument did not come free in time: its line is overloaded, or "
                    "recovering from a fault. Check LineLoad and LastError."
                )
        finally:
            self._waiting_actions.discard(call)
        self.holder = call.__enter__()
        self.turns += 1
        if self._waiting_actions:
            call.hurry()
        return self

    def __enter__(self) -> None:
        """`acquired` has done it."""

    def __exit__(self, *_: object) -> None:
        call, self.holder = self.holder, None
        if call:
            call.__exit__()
        self._arbiter.release()
