"""When to connect and to check an instrument, and what that says of its health."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from protocols.driver import Driver
from protocols.errors import ConfigurationError, InstrumentError, LinkError, describe_bug
from protocols.health import Condition, Health
from protocols.line import current_call

CONNECTING = Health(Condition.UNKNOWN, "Connecting.")
_BLIND_SECONDS = 5.0
_PAUSE_AFTER_ERROR = 0.1


class Supervisor:
    def __init__(self, driver: Driver, now: Callable[[], float]) -> None:
        self.has_tried = threading.Event()
        """Set when the first attempt to connect has ended."""
        self._driver = driver
        self._now = now
        self._blind_because = ""
        self._check_due = self._checked_at = now()

    @property
    def trouble(self) -> Health | None:
        """Why the driver's own health cannot be believed, if it cannot."""
        if (cause := self._driver.link.down_because) is not None:
            if not self.has_tried.is_set():
                return CONNECTING
            is_mistake = isinstance(cause, ConfigurationError)
            return Health(Condition.FAULT if is_mistake else Condition.UNKNOWN, str(cause))
        if why := self._blind_because:
            return Health(Condition.FAULT, f"The instrument's state cannot be read. {why}")
        return None

    def due(self, now: float) -> float:
        """When to `check`, or with the link down when to `connect`."""
        link = self._driver.link
        if link.is_up:
            return self._check_due
        return now + link.seconds_until_retry() if self.has_tried.is_set() else -math.inf

    def follow_check_period(self) -> None:
        """An action may have shortened it, as the start of a move does."""
        self._check_due = min(self._check_due, self._now() + self._driver.check_period)

    def connect(self) -> None:
        with suppress(Exception):  # The link keeps the cause of a failure.
            self._driver.connect()
        self.has_tried.set()
        self._blind_because, self._checked_at, self._check_due = "", self._now(), -math.inf

    def check(self) -> None:
        try:
            self._driver.check()
        except Exception as error:
            if current_call().gives_way:
                raise
            # If checks keep failing while the link stays up, the old health would mislead.
            has_lasted = self._now() - self._checked_at >= _BLIND_SECONDS
            if has_lasted or not isinstance(error, LinkError):
                is_ours = isinstance(error, InstrumentError)
                self._blind_because = str(error) if is_ours else describe_bug(error)
            self._check_due = self._now() + _PAUSE_AFTER_ERROR
        else:
            self._blind_because, self._checked_at = "", self._now()
            # Counted from the last reply, so that no silence is long enough for an unseen swap.
            period = self._driver.check_period
            silence = time.monotonic() - self._driver.link.last_reply_at
            self._check_due = self._checked_at + period - (silence if silence < period else 0)
