"""The deadline and the priority that apply to all exchanges of one caller's operation."""

import math
import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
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
    A call with `brief` seconds begins exchanges only within them, and gives way instead of
    waiting for the line or recovering from a fault.
    """

    def __init__(
        self,
        seconds: float = math.inf,
        priority: Priority = Priority.READ,
        *,
        has_client: bool = False,
        brief: float | None = None,
    ) -> None:
        now = time.monotonic()
        self.deadline = now + seconds
        self.is_brief = brief is not None
        self.begin_by = math.inf if brief is None else now + brief
        self.priority = priority
        self.is_action = priority is Priority.ACTION
        self.has_client = has_client
        self.has_had_line = False
        self._is_interruptible = self.is_brief
        self.registers: dict[Hashable, Any] = {}
        self._outer: Call | None = None
        self._wait: threading.Event | None = None

    def __enter__(self) -> Self:
        self._outer, _thread.call = _thread.call, self
        return self

    def __exit__(self, *_: object) -> None:
        _thread.call = self._outer

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def gives_way(self) -> bool:
        """Whether this call must stop, and leave its work for later. See `hurry`."""
        can_stop = self._is_interruptible or not self.has_had_line
        return self.priority is Priority.ACTION and not self.is_action and can_stop

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Within this block, an action may interrupt the call between any two exchanges."""
        self._is_interruptible = True
        try:
            yield
        finally:
            self._is_interruptible = False

    def hurry(self) -> None:
        """Tell the call that it is in the way. It stops, or finishes at an action's priority."""
        self.priority = Priority.ACTION
        if self._wait is not None and not self.is_action:
            self._wait.set()

    def new_wait(self) -> threading.Event:
        """An event to wait on for the line, which `hurry` sets too."""
        self._wait = threading.Event()
        if self.gives_way:
            self._wait.set()
        return self._wait


class _Thread(threading.local):
    call: Call | None = None


_thread = _Thread()
_SCRIPT_SECONDS = 10.0


def current_call() -> Call:
    """The thread's call. Outside any, a new one that lasts for one operation."""
    return _thread.call or Call(_SCRIPT_SECONDS)
