"""What the lens says of itself, and whether its position can be trusted."""

import math
import time
from collections.abc import Callable

from protocols.errors import NoMeasurementError, NotAllowedError
from protocols.fetura.channel import Channel
from protocols.fetura.registers import BUSY, HOMED
from protocols.health import READY, Condition, Health

_CURRENT_SECONDS = 2.0
_NOT_HOMED = "The lens has not completed homing, so it has no position and cannot move. Run Reset."
_IN_DOUBT = (
    "The position is unknown, because a move did not arrive. The lens still reports {}, its last "
    "stable position. Check the mechanics, then run Reset or move to another position."
)


class Status:
    """The `read` methods ask the lens. All else answers from memory."""

    def __init__(
        self, channel: Channel, doubted_position: int | None, keep: Callable[[int | None], None]
    ) -> None:
        self._channel = channel
        self._doubted_position = doubted_position
        self._keep = keep
        self._busy, self._homed = 0, 1
        self._read_at = -math.inf

    def read(self) -> None:
        # In this order, homing that ends between the two reads does not look like a failure.
        self.read_busy()
        self._homed = HOMED.fetch(self._channel)

    def read_busy(self) -> None:
        self._busy = BUSY.fetch(self._channel)
        self._read_at = time.monotonic()

    @property
    def is_busy(self) -> bool:
        return self._busy == 1

    @property
    def is_homed(self) -> bool:
        return self._homed == 1

    @property
    def is_ready(self) -> bool:
        return self._busy == 0 and self.is_homed

    @property
    def is_current(self) -> bool:
        return time.monotonic() - self._read_at < _CURRENT_SECONDS

    @property
    def doubted_position(self) -> int | None:
        """What the position register held after a failed move. The lens may be anywhere."""
        return self._doubted_position

    @doubted_position.setter
    def doubted_position(self, position: int | None) -> None:
        self._doubted_position = position
        self._keep(position)

    @property
    def health(self) -> Health:
        if not {self._busy, self._homed} <= {0, 1}:
            return Health(
                Condition.FAULT,
                f"The lens reports status {self._busy} and homing status {self._homed}, but its "
                "manual lists only 0 and 1. Run Reset.",
            )
        if not self.is_homed:
            return Health(Condition.FAULT, _NOT_HOMED)
        if self._doubted_position is not None:
            return Health(Condition.ALARM, _IN_DOUBT.format(self._doubted_position))
        return READY

    def require_able_to_move(self) -> None:
        if (health := self.health).condition is Condition.FAULT:
            raise NotAllowedError(health.text)

    def require_trusted(self, position: int) -> None:
        if not self.is_homed:
            raise NoMeasurementError("The lens has no position until it has completed homing.")
        if position == self._doubted_position:
            raise NoMeasurementError(_IN_DOUBT.format(position))
