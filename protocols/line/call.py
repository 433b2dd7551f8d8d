"""What a caller asks of all the exchanges that it causes: a deadline and a priority."""

import math
import threading
import time
from collections.abc import Hashable
from enum import IntEnum
from typing import Any, Self


class Priority(IntEnum):
    """Who gets a contended line first; the lowest value wins."""

    ACTION = 0
    READ = 1
    BACKGROUND = 2


class Call:
    """A context for one thread. Within it each register is read at most once.

    `has_client` means that a control system's client waits for it, so it must do nothing slow.
    """

    def __init__(
        self,
        seconds: float = math.inf,
        priority: Priority = Priority.READ,
        *,
        impatient: bool = False,
        has_client: bool = False,
    ) -> None:
        self.deadline = time.monotonic() + seconds
        self.priority = priority
        self.impatient = impatient
        self.has_client = has_client
        self.registers: dict[Hashable, Any] = {}
        self._outer: Call | None = None

    def __enter__(self) -> Self:
        self._outer, _thread.call = _thread.call, self
        return self

    def __exit__(self, *_: object) -> None:
        _thread.call = self._outer

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()


class _Thread(threading.local):
    call: Call | None = None


_thread = _Thread()
_SCRIPT_SECONDS = 10.0


def current_call() -> Call:
    """The thread's call. Outside any, a new one that lasts for one operation."""
    return _thread.call or Call(_SCRIPT_SECONDS)
