"""Watches a drive at rest for errors, resets, and moves that we did not command."""

import time

from protocols.comet.channel import Channel
from protocols.comet.frames import Selector
from protocols.comet.registers import STATUS, STEP
from protocols.comet.status import Status
from protocols.errors import NotSupportedError

_GLANCE_SECONDS = 0.06
"""Long enough to show a move of 20 steps a second. The next check finds a slower one."""
_RECENT_SECONDS = 0.5


class Watch:
    def __init__(self, channel: Channel, status: Status) -> None:
        self._channel = channel
        self._status = status
        self.resting_at: int | None = None
        """The step position at the last check, or at the end of the last move."""
        self._rested_since = 0.0

    def note_rest(self, steps: int) -> None:
        self.resting_at, self._rested_since = steps, time.monotonic()

    def read_status(self, *, fresh: bool = False) -> None:
        """Unless `fresh`, a read earlier in the same call is enough."""
        if self._channel.firmware.has("2.1"):
            try:
                (STATUS.read if fresh else STATUS.fetch)(self._channel)
            except NotSupportedError as error:
                self._status.note_unreadable(str(error))

    def greet(self, *, at_rest: bool) -> bool:
        """Learn the firmware and the status on connecting. Returns whether the drive has moved."""
        self._channel.start_afresh()
        if at_rest:
            self._channel.announcements.forget()
        first, glance_ends = STEP.read(self._channel), time.monotonic() + _GLANCE_SECONDS
        self._channel.firmware.detect(self._channel.is_answered)
        self._status.note_reply(b"\0")  # Firmware 1.2 has no status to replace an old one.
        self.read_status(fresh=True)
        if not at_rest:
            return False
        while time.monotonic() < glance_ends:
            self._channel.listen()
        return self._has_moved(first)

    def inspect(self) -> bool:
        """Read the status. Returns whether the drive has moved."""
        self._channel.firmware.probe_if_due(self._channel.is_answered)
        self.read_status()
        return self._has_moved()

    def _has_moved(self, first: int | None = None) -> bool:
        """Only we command the drive, so a position that changes by itself needs explaining."""
        status = self._status
        reply_lost, before = status.reply_lost, self.resting_at
        is_known = first is None and not reply_lost and self._was_just_polled()
        steps = (STEP.recall if is_known else STEP.read)(self._channel)
        self.note_rest(steps)
        changed = before not in (None, steps)
        # A reset that left the step count as it was has done the position no harm.
        if (reply_lost and steps != before) or (changed and not self._channel.firmware.has("2.1")):
            status.suspect_reset()
        if reply_lost:
            status.reply_lost = False
        status.save()
        if changed or first not in (None, steps):
            return True
        self._channel.announcements.forget()
        return False

    def _was_just_polled(self) -> bool:
        last = self._channel.last(Selector.STEP)
        oldest = max(self._rested_since, time.monotonic() - _RECENT_SECONDS)
        return last is not None and last.time > oldest
