"""What the numbers in the lens's registers mean."""

from protocols.codec import Codec
from protocols.fetura.choices import ZoomMode

POSITIONS = (1, 1000)


class SignedWord(Codec[float]):
    def __init__(self) -> None:
        super().__init__(float, resolution=1)

    def decode(self, raw: int) -> float:
        return float(int.from_bytes(raw.to_bytes(2), signed=True))


def mode_of(raw: int) -> ZoomMode:
    """The zoom mode that a position register shows."""
    is_continuous = POSITIONS[0] <= raw - ZoomMode.CONTINUOUS.value <= POSITIONS[1]
    return ZoomMode.CONTINUOUS if is_continuous else ZoomMode.FAST


def position_of(raw: int) -> int | None:
    """The zoom position that a position register shows in either mode, if it shows one."""
    position = raw - mode_of(raw).value
    return position if POSITIONS[0] <= position <= POSITIONS[1] else None
