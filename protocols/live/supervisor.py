"""The states of a live instrument, and what moves it between them.

From         By                                    To           Health
-----------  ------------------------------------  -----------  ------------------------------
                                                   CONNECTING   UNKNOWN
CONNECTING   `connect` succeeds                    UP           the driver's own
CONNECTING   `connect` fails                       DOWN         UNKNOWN, or FAULT for a mistake
UP, BLIND    the link gives up on an exchange      DOWN         in the configuration
DOWN         `connect` succeeds, after a back-off  UP
UP           checks fail for 5 s, or a bug shows   BLIND        FAULT
BLIND        a check succeeds                      UP
any          `close`                               CLOSED       UNKNOWN

Only in UP can a move be followed. Within UP, the driver's health says whether the instrument
moves, and a long command adds its own.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum

from protocols.driver import Driver
from protocols.errors import ConfigurationError, LinkError, text_of
from protocols.health import Condition, Health
from protocols.line import current_call

CONNECTING = Health(Condition.UNKNOWN, "Connecting.")
_PAUSE_AFTER_ERROR = 0.1
_EARLY = 0.9
_BLIND_SECONDS = 5.0


class State(Enum):
    """Each value says why the outcome of a move cannot be known."""

    CONNECTING = "the link is not up yet"
    UP = ""
    BLIND = "the instrument's state cannot be read"
    DOWN = "the link was lost"
    CLOSED = "the driver was closed"


class Supervisor:
    def __init__(self, driver: Driver, now: Callable[[], float]) -> None:
        self.has_tried = threading.Event()
        """Set when the first attempt to connect has ended."""
        self.is_closed = False
        self._driver = driver
        self._now = now
        self._blind_because = ""
        self._check_due = now()
        self._failing_since = math.inf

    @property
    def state(self) -> State:
        if self.is_closed:
            return State.CLOSED
        if not self._driver.link.is_up:
            return State.DOWN if self.has_tried.is_set() else State.CONNECTING
        return State.BLIND if self._blind_because else State.UP

    @property
    def trouble(self) -> Health | None:
        """The health in any state but UP."""
        cause = self._driver.link.down_because
        if cause is None and not (self._blind_because or self.is_closed):
            return None
        if self.is_closed:
            return Health(Condition.UNKNOWN, "The driver is closed.")
        if cause is None:
            text = f"The instrument's state cannot be read. {self._blind_because}"
            return Health(Condition.FAULT, text)
        if not self.has_tried.is_set():
            return CONNECTING
        is_mistake = isinstance(cause, ConfigurationError)
        return Health(Condition.FAULT if is_mistake else Condition.UNKNOWN, str(cause))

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
        self._blind_because, self._failing_since, self._check_due = "", math.inf, -math.inf

    def check(self) -> None:
        try:
            self._driver.check()
        except Exception as error:
            if current_call().gives_way:
                raise
            # From the first failure, and not from the last success: we may have been paused.
            self._failing_since = min(self._failing_since, now := self._now())
            if now - self._failing_since >= _BLIND_SECONDS or not isinstance(error, LinkError):
                self.go_blind(error)
            self._check_due = now + _PAUSE_AFTER_ERROR
        else:
            self._blind_because, self._failing_since = "", math.inf
            # A little early, and counted from the last reply: no swap must fit between two.
            period = _EARLY * self._driver.check_period
            silence = time.monotonic() - self._driver.link.last_reply_at
            self._check_due = self._now() + period - (silence if silence < period else 0)

    def go_blind(self, error: BaseException) -> None:
        """The link is up, and yet the health that we last found may mislead."""
        self._blind_because = text_of(error)
