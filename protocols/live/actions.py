"""An instrument's recent writes and commands, each with its number and its outcome."""

import itertools
import json
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from protocols.errors import reason_of, text_of
from protocols.outcome import Outcome, Verdict
from protocols.plain import as_ascii, as_text, plain

FORMAT = 1
_KEPT = {True: 20, False: 10}
"""By `lasts`, so that a flood of refused retries cannot push a move out."""
_LONGEST_ARGUMENTS, _LONGEST_TEXT, _LONGEST_CLIENT = 100, 600, 80
MOST_BYTES = 2 * sum(_KEPT.values()) * (_LONGEST_ARGUMENTS + _LONGEST_TEXT + _LONGEST_CLIENT + 120)
"""Of `as_json`."""


class Report(NamedTuple):
    """What clients are told of an action."""

    number: int
    name: str
    arguments: str
    lasts: bool
    """It began a move or a long command."""
    verdict: str
    reason: str
    text: str
    """Why it did not end well. After a good end, what the instrument warned of."""
    client: str = ""
    """Who sent it, if the control system tells."""


class Action:
    def __init__(self, number: int, name: str, arguments: Sequence[Any], client: str) -> None:
        self.began_at = time.monotonic()
        self.outcome = Outcome()
        self.lasts = False
        self.noted: Verdict | None = None
        """The verdict of its last report."""
        self.told = threading.Event()
        """Set once listeners know of everything up to its end."""
        self._number, self._name, self._arguments = number, name, arguments_text(arguments)
        self._client = _cut(client, _LONGEST_CLIENT)

    def report(self) -> Report:
        outcome = self.outcome
        self.noted, error = outcome.verdict, outcome.error
        reason, text = (reason_of(error), text_of(error)) if error else ("", outcome.warning)
        start = self._number, self._name, self._arguments, self.lasts
        return Report(*start, self.noted.name, reason, _cut(text, _LONGEST_TEXT), self._client)


class _Caller(threading.local):
    name = client = ""
    begun: list[Action] | None = None


class Actions:
    """Safe to use from any thread. It may serve one `Live` after another, as across Init."""

    def __init__(self) -> None:
        self.run = os.urandom(6).hex()
        """Tells these numbers from those that the program gave before it was restarted."""
        self._numbers = itertools.count(1)
        self._reports: dict[int, Report] = {}
        self._lock = threading.Lock()
        self._caller = _Caller()

    def begin(self, name: str, arguments: Sequence[Any]) -> Action:
        caller = self._caller
        action = Action(next(self._numbers), caller.name or name, arguments, caller.client)
        if caller.begun is not None:
            caller.begun.append(action)
        return action

    @contextmanager
    def named(self, name: str, client: str = "") -> Iterator[None]:
        """For a front end, which knows the client, and may have its own name for a value."""
        self._caller.name, self._caller.client = name, client
        try:
            yield
        finally:
            self._caller.name = self._caller.client = ""

    @contextmanager
    def collected(self) -> Iterator[list[Action]]:
        """Yields a list, which gets the actions that this thread begins within the block."""
        outer = self._caller.begun
        begun = self._caller.begun = []
        try:
            yield begun
        finally:
            self._caller.begun = outer

    def publish(self, action: Action, report: Report) -> None:
        with self._lock:
            self._reports.pop(report.number, None)  # The longest ended is the first to go.
            self._reports[report.number] = report
            alike = [each for each in self._reports.values() if each.lasts == report.lasts]
            for old in alike[: -_KEPT[report.lasts]]:
                if old.verdict != Verdict.UNDER_WAY.name:
                    del self._reports[old.number]
        if report.verdict != Verdict.UNDER_WAY.name:
            action.told.set()

    def as_json(self) -> str:
        with self._lock:
            reports = [each._asdict() for each in sorted(self._reports.values())]
        return json.dumps({"format": FORMAT, "run": self.run, "actions": reports})


def arguments_text(arguments: Sequence[Any]) -> str:
    """The same on both sides of a control system, so that a client can recognise its own."""
    return _cut(as_text(plain(arguments)), _LONGEST_ARGUMENTS)


def _cut(text: str, length: int) -> str:
    return as_ascii(text)[:length]
