"""When to try an absent instrument again."""

import time

_FIRST_PAUSE = 0.05
_SHORT_OUTAGE = 10.0
_PAUSE_IN_SHORT_OUTAGE = 0.8
_PAUSE_IN_LONG_OUTAGE = 3.0
_UNRATIONED_ATTEMPTS = 4
_SHARE_FOR_DEAD_UNITS = 0.07


class Backoff:
    def __init__(self) -> None:
        self._attempts = 0
        self._outage_began = self._last_attempt = 0.0
        self._up_since: float | None = None

    def succeeded(self) -> None:
        self._up_since = self._last_attempt = time.monotonic()

    def failed(self) -> None:
        now = time.monotonic()
        if self._up_since is not None or not self._attempts:
            self._attempts, self._outage_began, self._up_since = 0, now, None
        self._attempts += 1
        self._last_attempt = now

    def remaining(self, wasted_seconds: float) -> float:
        """Seconds until the next attempt to connect.

        `wasted_seconds` is the time for which one attempt on each dead unit of a bus keeps the
        working units off the line. The pause grows with it.
        """
        if self._up_since is not None:
            pause = 0.25  # Bounds the rate of a link that drops as soon as it is up.
        elif self._last_attempt - self._outage_began > _SHORT_OUTAGE:
            pause = _PAUSE_IN_LONG_OUTAGE
        else:
            pause = min(_FIRST_PAUSE * 2 ** min(self._attempts, 8), _PAUSE_IN_SHORT_OUTAGE)
        if self._attempts >= _UNRATIONED_ATTEMPTS:
            pause = max(pause, wasted_seconds / _SHARE_FOR_DEAD_UNITS)
        return self._last_attempt + pause - time.monotonic()
