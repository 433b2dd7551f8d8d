"""A lock that goes to the most urgent waiter, and among equals to the longest waiting."""

import bisect
import itertools
import threading

from protocols.line.call import Priority


class Arbiter:
    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._held = False
        self._tickets = itertools.count()
        self._waiters: list[tuple[Priority, int, threading.Event]] = []

    def acquire(
        self, priority: Priority, seconds: float, wake: threading.Event | None = None
    ) -> bool:
        """Setting `wake` ends the wait early."""
        with self._guard:
            if not self._held:
                self._held = True
                return True
            if seconds <= 0:
                return False
            wake = wake or threading.Event()
            waiter = (priority, next(self._tickets), wake)
            bisect.insort(self._waiters, waiter)
        try:
            wake.wait(min(seconds, threading.TIMEOUT_MAX))
        except BaseException:  # Ctrl-C in a script must not leave the line locked.
            if self._withdraw(waiter):
                self.release()
            raise
        return self._withdraw(waiter)

    def has_waiter_above(self, priority: Priority) -> bool:
        with self._guard:
            return bool(self._waiters) and self._waiters[0][0] < priority

    def release(self) -> None:
        with self._guard:
            if self._waiters:
                self._waiters.pop(0)[2].set()
            else:
                self._held = False

    def _withdraw(self, waiter: tuple[Priority, int, threading.Event]) -> bool:
        """Leave the queue, and tell whether the lock was handed over first."""
        with self._guard:
            is_granted = waiter not in self._waiters
            if not is_granted:
                self._waiters.remove(waiter)
            return is_granted
