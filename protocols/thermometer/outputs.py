"""Forcing the analog outputs to a level, releasing them, and knowing which are forced."""

import time
from contextlib import suppress

from protocols.errors import NotSupportedError, OutcomeUnknownError, RejectedError
from protocols.line import Wire
from protocols.thermometer.channel import Channel, after_first_step
from protocols.thermometer.registers import OUTPUT_LEVELS

_RELEASE = 0x8F
_CHECK_SECONDS = 30.0


class Outputs:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.forced: dict[str, int] = {}
        """The level in percent of each output that is known to be forced."""
        self._due: dict[str, float] = {}

    def force(self, name: str, percent: int) -> None:
        try:
            OUTPUT_LEVELS[name].write(self._channel, percent)
        except OutcomeUnknownError:
            self.forced[name] = percent  # Until the next check shows otherwise.
            raise
        self.forced[name] = percent

    def release(self) -> None:
        def talk(wire: Wire) -> None:
            self._channel.send_set(wire, _RELEASE)
            self._channel.skip_optional_answer(wire)

        self._channel.exchange(talk)
        levels = {}
        with after_first_step("The release"):
            for name, cell in OUTPUT_LEVELS.items():
                with suppress(NotSupportedError):  # Status says that we cannot tell.
                    levels[name] = cell.read(self._channel)
        self.forced = {name: percent for name, percent in levels.items() if percent}
        if self.forced:
            raise RejectedError("The pyrometer still holds an output at a forced level.")

    def check_soon(self) -> None:
        self._due = {}

    def check(self) -> None:
        """Read the levels that are due. A forced output is due each time."""
        for name, cell in OUTPUT_LEVELS.items():
            before, is_due = self.forced.get(name), time.monotonic() >= self._due.get(name, 0)
            if not is_due and (before is None or cell.query.body in self._channel.unanswered):
                continue
            try:
                percent = cell.read(self._channel)
            except NotSupportedError:
                self._due[name] = time.monotonic() + _CHECK_SECONDS
                return  # Finding that out was slow, so the other waits for the next check.
            self._due[name] = time.monotonic() + _CHECK_SECONDS
            if self.forced.get(name) != before:  # A write came in between.
                continue
            if percent:
                self.forced[name] = percent
            elif before:  # An output forced to 0 reads like a free one, so that warning stays.
                self.forced.pop(name, None)
