"""Which values this drive does not give as we expect. Each costs that value, and not the link."""

import time
from collections import defaultdict
from typing import NamedTuple

from protocols.comet.frames import Selector
from protocols.errors import LinkError, NotSupportedError

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 600.0
_PAUSE_GROWTH = 4


class _Verdict(NamedTuple):
    cause: str
    pause: float
    until: float


class Unreadable:
    """Once a value has been read, a failure to read it is the link's fault."""

    def __init__(self, tries: int) -> None:
        self._tries = tries
        self._proven = {Selector.STEP}  # It is the read by which we test the link.
        self._failures: dict[Selector, list[str]] = defaultdict(list)
        self._verdicts: dict[Selector, _Verdict] = {}

    def __contains__(self, selector: Selector) -> bool:
        return selector in self._verdicts

    def clear(self) -> None:
        self._failures.clear()
        self._verdicts.clear()

    def note_success(self, selector: Selector) -> None:
        self._proven.add(selector)
        self._verdicts.pop(selector, None)

    def note_failure(self, selector: Selector, error: LinkError) -> bool:
        """Return whether to stop trying. Noise seldom spoils a reply twice in the same way."""
        if selector in self._proven:
            return False
        earlier = self._failures[selector]
        if str(error) in earlier or len(earlier) + 1 >= self._tries:
            return True
        earlier.append(str(error))
        return False

    def give_up(self, selector: Selector, error: LinkError) -> NotSupportedError:
        """Leave the value alone for a while, and for longer each time."""
        last = self._verdicts.get(selector)
        pause = _PAUSE_GROWTH * last.pause if last else _FIRST_PAUSE_SECONDS
        pause = min(pause, _LONGEST_PAUSE_SECONDS)
        cause = (
            f"The drive answers other reads, but does not give value {selector:02X} "
            f"({selector.name.lower().replace('_', ' ')}) in a form that we know. {error}"
        )
        self._verdicts[selector] = _Verdict(cause, pause, time.monotonic() + pause)
        return NotSupportedError(cause)

    def require_worth_asking(self, selector: Selector, *, may_retry: bool) -> None:
        verdict = self._verdicts.get(selector)
        if verdict and not (may_retry and time.monotonic() >= verdict.until):
            raise NotSupportedError(verdict.cause)
