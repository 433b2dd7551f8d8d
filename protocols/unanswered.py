"""Remembers the reads that an instrument leaves unanswered, so that they are asked rarely."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

from protocols.errors import BadReplyError, LinkError, NoReplyError, NotSupportedError

K = TypeVar("K", bound=Hashable)

_PAUSES = (5.0, 15.0, 60.0, 600.0)
"""Seconds without asking after a read is given up for the first time, the second, and so on."""


class _GivenUp(NamedTuple):
    times: int
    until: float
    text: str
    cause: BaseException | None


class Unanswered(Generic[K]):
    """Holds the keys, such as register addresses, whose reads were given up and have not worked
    since. The channel decides when to give up, because only it can show that the line works.

    The `essential` keys are those by which the link is tested. They count as having worked.
    """

    def __init__(self, *, essential: Collection[K] = (), longest_pause: float = math.inf) -> None:
        self._essential = essential
        self._longest_pause = longest_pause
        self._working: set[K] = set()
        self._misses: Counter[K] = Counter()
        self._given_up: dict[K, _GivenUp] = {}

    def __contains__(self, key: object) -> bool:
        return key in self._given_up

    def __iter__(self) -> Iterator[K]:
        return iter(self._given_up.copy())  # Status is made in another thread.

    def forget(self) -> None:
        """Call on connecting, because another unit may be there now."""
        self._working.clear()
        self._misses.clear()
        self._given_up.clear()

    @contextmanager
    def reading(self, key: K, on_miss: Callable[[LinkError], object]) -> Iterator[None]:
        """Around one read. `on_miss` gets its failure if it has never worked."""
        try:
            yield
        except (NoReplyError, BadReplyError) as error:
            if not self.has_worked(key):
                on_miss(error)
            raise
        self.note_answer(key)

    def note_miss(
        self, key: K, text: str, cause: LinkError | None, most: int
    ) -> NotSupportedError | None:
        """Count a miss on a line that works. At `most` in a row, give up and return the refusal."""
        return self.give_up(key, text, cause) if self.count_miss(key) >= most else None

    def has_worked(self, key: K) -> bool:
        return key in self._working or key in self._essential

    def note_answer(self, key: K) -> None:
        self._working.add(key)
        self._misses.pop(key, None)
        self._given_up.pop(key, None)

    def count_miss(self, key: K) -> int:
        """Return how often in a row this read has now failed."""
        self._misses[key] += 1
        return self._misses[key]

    def give_up(self, key: K, text: str, cause: BaseException | None) -> NotSupportedError:
        """Refuse this read for a while, and for longer each time. Return the refusal."""
        times = last.times if (last := self._given_up.get(key)) else 0
        pause = min(_PAUSES[min(times, len(_PAUSES) - 1)], self._longest_pause)
        self._given_up[key] = _GivenUp(times + 1, time.monotonic() + pause, text, cause)
        return refusal(text, cause)

    def require_worth_asking(self, key: K, *, may_retry: bool = True) -> None:
        """Raise the refusal during the pause, and also after it unless `may_retry`."""
        given_up = self._given_up.get(key)
        if given_up and (not may_retry or time.monotonic() < given_up.until):
            raise refusal(given_up.text, given_up.cause)


def refusal(text: str, cause: BaseException | None) -> NotSupportedError:
    """A new error each time, because one that is raised again grows its traceback."""
    error = NotSupportedError(text)
    error.__cause__ = cause
    return error
