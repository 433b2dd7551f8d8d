"""How the latest move has ended, judged from the instrument's health."""

from concurrent.futures import Future, InvalidStateError
from contextlib import suppress

from protocols.errors import MoveError, OutcomeUnknownError
from protocols.health import Condition, Health


class Moves:
    def __init__(self) -> None:
        self.latest: Future[None] | None = None

    def follow(self, health: Health, shortfall: str) -> None:
        move = self.latest
        if move is None or move.done():
            if health.condition is Condition.MOVING:
                self.latest = Future()
        elif health.condition is Condition.UNKNOWN:
            lost = f"The link was lost during the move. {health.text}"
            move.set_exception(OutcomeUnknownError(lost))
        elif health.condition is Condition.FAULT:
            move.set_exception(MoveError(health.text))
        elif health.condition is not Condition.MOVING:
            if shortfall:
                move.set_exception(MoveError(shortfall))
            else:
                move.set_result(None)

    def close(self) -> None:
        if move := self.latest:
            with suppress(InvalidStateError):  # It has ended.
                move.set_exception(OutcomeUnknownError("The driver was closed during the move."))
