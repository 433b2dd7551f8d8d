"""Keeps track of the reads to which a pyrometer that is there gives no usable answer."""

import time
from typing import NamedTuple

from protocols.errors import LinkError, NoReplyError, NotSupportedError
from protocols.line.diagnostics import show

_PAUSES = (0.0, 10.0, 60.0, 600.0)
"""Seconds without asking after the first miss, the second and so on. One miss may be noise."""


class _Misses(NamedTuple):
    times: int
    ask_at: float
    cause: LinkError


class Unanswered:
    """Only a read that has never worked on this connection can count as unanswered."""

    def __init__(self) -> None:
        self._working: set[bytes] = set()
        self._misses: dict[bytes, _Misses] = {}
        self._suspect: tuple[bytes, LinkError] | None = None

    @property
    def queries(self) -> list[bytes]:
        return [query for query, misses in self._misses.copy().items() if misses.times > 1]

    @property
    def has_suspect(self) -> bool:
        """A read has failed, and we do not know yet whether the read or the line is to blame."""
        return self._suspect is not None

    def require_worth_asking(self, query: bytes) -> None:
        misses = self._misses.get(query)
        if misses and time.monotonic() < misses.ask_at:
            answer = "no" if isinstance(misses.cause, NoReplyError) else "an unexpected"
            raise NotSupportedError(
                f"The pyrometer sends its temperature, but {answer} answer to the request "
                f"{show(query)}. This model or firmware may lack it."
            ) from misses.cause

    def has_worked(self, query: bytes) -> bool:
        return query in self._working

    def worked(self, query: bytes) -> None:
        self._working.add(query)
        self._misses.pop(query, None)

    def failed(self, query: bytes, cause: LinkError) -> None:
        if query not in self._working:
            self._suspect = query, cause

    def blame_suspect(self) -> None:
        """The line has just been shown to work."""
        if self._suspect:
            (query, cause), self._suspect = self._suspect, None
            before = self._misses[query].times if query in self._misses else 0
            pause = _PAUSES[min(before, len(_PAUSES) - 1)]
            self._misses[query] = _Misses(before + 1, time.monotonic() + pause, cause)
