"""Sends a write or a command, and fetches the verdict that its server has given it."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

from device_servers.client.base import Attribute, Client, Described, SilentServerError, error_for
from device_servers.errors import ToolError
from protocols.errors import MoveError, NotConnectedError, OutcomeUnknownError
from protocols.health import Condition
from protocols.live.actions import Report, arguments_text
from protocols.outcome import Verdict

_LOOK_SECONDS = 0.02
_ALIVE_SECONDS = 0.2
_GONE_SECONDS, _SILENT_SECONDS = 2.0, 20.0
"""How long we wait for a server that takes no connection, and for one that does not answer."""
_BUSY = (Condition.MOVING, Condition.RUNNING)
_NEAR = 0.02
"""A position that is no whole number ends on the instrument's nearest step."""


def write(client: Client, name: str, value: Any) -> "Pending":
    return Pending(client, name, [value], lambda: client.send_value(name, value))


def call(client: Client, name: str, arguments: Sequence[Any] = ()) -> "Pending":
    return Pending(client, name, arguments, lambda: client.send_command(name, arguments))


class Pending:
    """An action that has been sent."""

    def __init__(
        self,
        client: Client,
        name: str,
        arguments: Sequence[Any],
        send: "Callable[[], futures.Future[Any]]",
    ) -> None:
        self.result: Any = None
        """Of a command."""
        self.lasts = False
        """It has been seen to begin a move or a long command."""
        self.warning = ""
        """What the instrument warned of at a good end."""
        self._client, self._name, self._arguments = client, name, arguments
        is_declared = any(name in client.description[key] for key in ("attributes", "commands"))
        self._before = client.outcomes() if is_declared else None
        self._numbers: list[int] = []
        self._sent = send()
        self._heard_at = self._reached_at = time.monotonic()

    def wait(
        self, show: Callable[[str], None] | None = None, stop: threading.Event | None = None
    ) -> Any:
        """Returns a command's result, and raises unless it has ended well. `show` gets Status."""
        try:
            while not self.has_ended():
                if show and (health := self._client.health()).condition in _BUSY:
                    show(health.text)
                if stop and stop.is_set():
                    raise ToolError("Stopped waiting, which does not stop a move.")
        finally:
            self.abandon()
        return self.result

    def has_ended(self) -> bool:
        """Look once, and pause a moment if it goes on. Raises if it has not ended well."""
        is_answered = bool(futures.wait([self._sent], _ALIVE_SECONDS).done)
        if is_answered:
            self.result = self._sent.result()
            if self._before is None:
                return self._seems_done() or _pause()
        try:
            now = self._client.outcomes()
        except NotConnectedError as error:
            at = time.monotonic()
            if isinstance(error, SilentServerError):
                self._reached_at = at
            if at - self._heard_at > _SILENT_SECONDS or at - self._reached_at > _GONE_SECONDS:
                raise _unknown(f"contact was lost. {error}") from None
            return _pause()
        self._heard_at = self._reached_at = time.monotonic()
        if not (is_answered and self._before):
            return False
        return self._is_done(self._own_reports(self._before, now)) or _pause()

    def abandon(self) -> None:
        """Nobody waits any longer. What has not left yet must not leave later."""
        self._sent.cancel()

    def _is_done(self, reports: list[Report]) -> bool:
        if any(each.verdict == Verdict.UNDER_WAY.name for each in reports):
            self.lasts = True
            return False
        if not reports:
            return True
        if len({each.verdict for each in reports}) > 1:
            raise _unknown("another client has asked the same, and the two ended differently.")
        self.lasts, report = any(each.lasts for each in reports), reports[0]
        if report.verdict != Verdict.DONE.name:
            raise error_for(report.reason, report.text)
        self.warning = report.text
        return True

    def _own_reports(self, before: Described, now: Described | None) -> list[Report]:
        """No control system gives a write a receipt, so we recognise ours by what it asked."""
        if now is None or now["run"] != before["run"]:
            raise _unknown("the server has been restarted.")
        reports = [Report(*map(each.get, Report._fields)) for each in now["actions"]]
        if not self._numbers:
            last = max((each["number"] for each in before["actions"]), default=0)
            named = [each for each in reports if each.number > last and each.name == self._name]
            alike = self._client.own_among(named, arguments_text(self._arguments))
            self._numbers = [each.number for each in alike]
        own = [each for each in reports if each.number in self._numbers]
        command = self._client.commands.get(self._name)
        if len(own) < len(self._numbers) or not (own or (command and not command.acts)):
            raise _unknown("the server does not list it. Other clients may have come between.")
        return own

    def _seems_done(self) -> bool:
        """For an older server, and for a command that Tango alone knows, such as Init."""
        command, position = self._client.commands.get(self._name), self._position
        condition, text = self._client.health()
        in_steps = bool(command and command.in_steps)
        if condition is Condition.MOVING or (condition is Condition.RUNNING and in_steps):
            self.lasts |= bool(command and command.acts) or in_steps or position is not None
            return not self.lasts
        if not (self.lasts or in_steps or position):
            return True
        if condition is Condition.UNKNOWN:
            raise _unknown(f"the link was lost. {text}")
        has_missed = not self._is_at_target(position) if position else condition is Condition.ALARM
        if has_missed or condition is Condition.FAULT:
            raise MoveError(f"It did not end as asked. {text}")
        self.warning = text if condition is Condition.ALARM else ""
        return True

    @property
    def _position(self) -> Attribute | None:
        found = self._client.attributes.get(self._name)
        return found if found and found.kind == "POSITION" else None

    def _is_at_target(self, position: Attribute) -> bool:
        (reading,), (target,) = self._client.read([self._name]), self._arguments
        tolerance = _NEAR * (position.expected.value_type is float)
        return reading.value is not None and math.isclose(reading.value, target, rel_tol=tolerance)


def _pause() -> bool:
    time.sleep(_LOOK_SECONDS)
    return False


def _unknown(because: str) -> OutcomeUnknownError:
    return OutcomeUnknownError(f"It was sent, but its outcome is unknown, because {because}")
