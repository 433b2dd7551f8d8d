"""A long command that runs in steps, and how it shows in the instrument's health."""

import threading

from protocols.command import Command, Steps
from protocols.errors import OutcomeUnknownError
from protocols.health import Condition, Health


class Work:
    def __init__(self, declared: Command, steps: Steps) -> None:
        """Runs up to the first step, so that a refusal reaches the caller."""
        self.name, self.changes = declared.name, declared.changes
        self.error: Exception | None = None
        self.has_ended = False
        self.told = threading.Event()
        """Set once listeners know that it has ended."""
        self._steps = steps
        self._text = ""
        self.advance()
        if self.error:
            raise self.error

    def advance(self) -> None:
        try:
            self._text = next(self._steps)
        except StopIteration as end:
            self._text, self.has_ended = end.value or f"{self.name} is done.", True
        except Exception as error:
            self._text, self.error, self.has_ended = f"{self.name} failed. {error}", error, True

    def abandon(self) -> None:
        """Free whoever waits for its end."""
        if not self.has_ended:
            self.error = OutcomeUnknownError(f"The driver was closed during {self.name}.")
        self.told.set()

    def added_to(self, health: Health) -> Health:
        if health.condition is Condition.ALARM and not self.has_ended:  # Clients wait on RUNNING.
            return Health(Condition.RUNNING, f"{self._text} {health.text}")
        if health.condition not in (Condition.ON, Condition.OFF):
            return Health(health.condition, f"{health.text} {self._text}")
        if not self.has_ended:
            return Health(Condition.RUNNING, self._text)
        if self.error:
            return Health(Condition.ALARM, self._text)
        return Health(health.condition, f"{health.text} {self._text}")
