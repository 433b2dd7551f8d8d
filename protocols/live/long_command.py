"""A command that runs in steps, and how it shows in the instrument's health."""

from protocols.command import Command, Steps
from protocols.health import Condition, Health
from protocols.outcome import Outcome


class LongCommand:
    def __init__(self, declared: Command, steps: Steps) -> None:
        """Runs up to the first step, so that a refusal reaches the caller."""
        self.name, self.changes = declared.name, declared.changes
        self.outcome = Outcome()
        self._steps = steps
        self._text = ""
        self.advance()
        self.outcome.raise_error()

    def advance(self) -> None:
        try:
            self._text = next(self._steps)
        except StopIteration as end:
            self._text = end.value or f"{self.name} is done."
            self.outcome.end()
        except Exception as error:
            self._text = f"{self.name} failed. {error}"
            self.outcome.end(error)

    def added_to(self, health: Health) -> Health:
        is_running = not self.outcome.has_ended
        if health.condition is Condition.ALARM and is_running:  # Clients wait on RUNNING.
            return Health(Condition.RUNNING, f"{self._text} {health.text}")
        if health.condition not in (Condition.ON, Condition.OFF):
            return Health(health.condition, f"{health.text} {self._text}")
        if is_running:
            return Health(Condition.RUNNING, self._text)
        if self.outcome.error:
            return Health(Condition.ALARM, self._text)
        return Health(health.condition, f"{health.text} {self._text}")
