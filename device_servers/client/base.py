"""What every way to an instrument offers. Values are plain: a choice is its label."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

from protocols import errors
from protocols.health import Condition, Health
from protocols.live.actions import Report
from protocols.outcome import Verdict
from protocols.parameter import Limits
from protocols.typed_values import Expected

Described = Mapping[str, Any]
"""`Describe`, or one of its entries. That of an older release lacks some keys."""

_TYPES = {each.__name__: each for each in (int, float, bool, str)}
_BY_REASON: dict[str, type[errors.InstrumentError]] = {
    each.reason: each for _, each in inspect.getmembers(errors, lambda m: hasattr(m, "reason"))
}


class SilentServerError(errors.NotConnectedError):
    """The server has not answered in time. Unlike one that is gone, it may only be held up."""


@dataclass(frozen=True)
class Attribute:
    expected: Expected
    described: Described
    writable: bool = False
    format: str = ""
    """The printf format in which operators see a number."""
    precision: int | None = None
    """How many decimals the control system gives a number."""
    source: str = ""
    """Its address in the control system."""

    @property
    def kind(self) -> str:
        """The name of its `Kind`, if it has one."""
        return str(self.described.get("kind", ""))

    @property
    def confirm(self) -> str:
        return str(self.described.get("confirm", ""))


@dataclass(frozen=True)
class Operation:
    """A command."""

    arguments: tuple[Expected, ...] = ()
    acts: bool = True
    in_steps: bool = False
    confirm: str = ""
    refusal: str = ""
    """Why this client cannot run it, if it cannot."""

    @classmethod
    def of(cls, described: Described) -> "Operation":
        return cls(
            tuple(expected_of(each["label"], each) for each in described.get("arguments", ())),
            described.get("acts", True),
            described.get("in_steps", False),
            described.get("confirm", ""),
        )


class Reading(NamedTuple):
    name: str
    time: float
    value: Any = None
    quality: str = "INVALID"
    """VALID, CHANGING, WARNING, ALARM or INVALID."""
    reason: str = ""
    """Of a read that failed, as is `error`."""
    error: str = ""


class Client(ABC):
    """One instrument, from any thread. Methods raise only our own errors.

    To write a value or run a command, use `write` and `call` of the module `pending`.
    """

    name: str
    description: Described
    attributes: dict[str, Attribute]
    commands: dict[str, Operation]

    @abstractmethod
    def read(self, names: Sequence[str]) -> list[Reading]:
        """Asked of the instrument now, and not taken from a poll. A reading holds its error."""

    def health(self) -> Health:
        """Never raises: what cannot be reached is UNKNOWN."""
        state, status = self.read(["State", "Status"])
        condition = Condition.__members__.get(state.value, Condition.UNKNOWN)
        return Health(condition, status.value or status.error)

    @abstractmethod
    def ranges(self) -> dict[str, Limits]:
        """What each value may be written with just now, as far as that is known."""

    @abstractmethod
    def outcomes(self) -> Described | None:
        """The recent actions, as `Outcomes` gives them. None from a server that is too old."""

    @abstractmethod
    def history(self) -> Described | None:
        """The recent events, as `History` gives them. None from a server that is too old."""

    @abstractmethod
    def send_value(self, name: str, value: Any) -> "Future[Any]":
        """Never twice. A refusal is raised at once, or else by the future."""

    @abstractmethod
    def send_command(self, name: str, arguments: Sequence[Any]) -> "Future[Any]":
        """As `send_value`. The future gets the command's result."""

    def own_among(self, reports: list[Report], arguments: str) -> list[Report]:
        """Which of these recent actions of one name may be the one that we have just sent."""
        taken = [each for each in reports if each.lasts or each.verdict == Verdict.DONE.name]
        # Ours was not refused, or we would have heard. Its type may have rounded it on the way.
        return [each for each in taken if each.arguments == arguments] or taken

    @abstractmethod
    def listening(
        self, names: Sequence[str], hear: Callable[[Reading], None]
    ) -> AbstractContextManager[None]:
        """Meanwhile `hear` gets, in any thread, each block of these streamed attributes."""

    def watching(self, name: str, hear: Callable[[Reading], None]) -> AbstractContextManager[None]:
        """Meanwhile `hear` gets, in any thread, each change of a value, and each loss of it."""
        raise errors.NotSupportedError(f"{self.name} has no server that could send events.")

    def warning_limits(self, name: str) -> Limits:
        """Between these, a WARNING is the driver's own doubt, and not an operator's limit."""
        return -math.inf, math.inf

    def close(self) -> None:  # noqa: B027
        """Free what it holds."""


def expected_of(label: str, described: Described) -> Expected:
    many = "length" in described
    choices = tuple(described["choices"])
    return Expected(label, _TYPES[described["type"]], described["unit"], choices, many)


def error_for(reason: str, text: str) -> errors.InstrumentError:
    error = _BY_REASON.get(reason, errors.InstrumentError)(text)
    vars(error)["reason"] = reason  # It may be one that has no class.
    return error


def answered(result: Any = None) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(result)
    return future
