"""How a move or a long command has ended. Whoever follows it decides that, once."""

import itertools
from enum import Enum, auto

from protocols.errors import OutcomeUnknownError, SupersededError

_order = itertools.count()


class Verdict(Enum):
    UNDER_WAY = auto()
    DONE = auto()
    FAILED = auto()
    SUPERSEDED = auto()
    """A later target has taken its place."""
    UNKNOWN = auto()


class Outcome:
    def __init__(self) -> None:
        self.order = next(_order)
        """Higher for what was asked later."""
        self.verdict = Verdict.UNDER_WAY
        self.error: Exception | None = None
        self.warning = ""
        """What the instrument warned of at a good end, such as a position in doubt."""

    @property
    def has_ended(self) -> bool:
        return self.verdict is not Verdict.UNDER_WAY

    def end(self, error: Exception | None = None, warning: str = "") -> None:
        """Does nothing if it has ended already."""
        if self.has_ended:
            return
        self.error, self.warning = error, warning
        if isinstance(error, SupersededError):
            self.verdict = Verdict.SUPERSEDED
        elif isinstance(error, OutcomeUnknownError):
            self.verdict = Verdict.UNKNOWN
        else:
            self.verdict = Verdict.FAILED if error else Verdict.DONE

    def raise_error(self) -> None:
        if self.error:
            raise self.error.with_traceback(None)
