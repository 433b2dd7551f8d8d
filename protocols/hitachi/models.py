"""What differs between the models: the manual's comparison table."""

from enum import Enum
from typing import NamedTuple

from protocols.errors import InvalidValueError


class Feature(Enum):
    """What only some models have, as an error message names it."""

    RESET_CONT = "trigger mode RESET_CONT"
    VD_CONT = "trigger mode VD_CONT"
    TRIGGER_B = "TRIG-B input"
    HD_RESET = "HD reset setting: it always resets"
    BINNING = "vertical binning"


class Model(NamedTuple):
    features: tuple[Feature, ...]
    shutter_speeds: tuple[int, ...]
    """Of presets 1 to 8, in 1/s."""
    max_shutter_value: int
    max_gain: int
    gain_step: float
    """In dB."""
    black_offsets: range
    """By black level, in 1/1024 of full scale."""
    lines: int
    scl_has_memory: bool
    """Whether the SCL version holds names and a user area, as every PCL version does."""

    def decibels(self, gain_steps: int) -> float:
        return round(gain_steps * self.gain_step, 2)  # Enough to tell the steps apart.

    def require_scan_fits(self, start: int, width: int) -> None:
        if start + width > (most := self.lines + 1):
            raise InvalidValueError(
                f"The partial scan's start + width must be at most {most}, not {start} + {width}. "
                "SetPartialScan changes both at once."
            )


_F200 = (Feature.VD_CONT, Feature.TRIGGER_B, Feature.HD_RESET)
_F30 = (Feature.RESET_CONT, *_F200)
_BINS = (Feature.BINNING,)
_FAST = (250, 500, 1000, 2000, 4000, 10000, 50000)
_SLOW = (60, 125, 250, 1000, 2000, 10000, 50000)
_FINE, _COARSE = range(14, 77, 2), range(0, 129, 4)

FAMILIES = {
    "KP-F30": Model(_F30, (60, *_FAST), 0x312, 462, 0.04, _FINE, 494, False),
    "KP-F80": Model(_F30, (36, *_SLOW), 0x332, 462, 0.04, _FINE, 768, False),
    "KP-F200": Model(_F200, (15, *_SLOW), 0x3A1, 462, 0.04, _FINE, 1236, False),
    "KP-FB30": Model(_BINS, (60, *_FAST), 0x312, 300, 0.04, _COARSE, 494, True),
    "KP-F31": Model(_BINS, (120, *_FAST), 0x2D0, 336, 0.0358, _COARSE, 494, True),
    "KP-F230": Model(_BINS, (30, *_SLOW), 0x342, 336, 0.0358, _COARSE, 1236, True),
}
MODELS = {family + link: model for family, model in FAMILIES.items() for link in ("PCL", "SCL")}
NAMELESS = tuple(family + "SCL" for family, model in FAMILIES.items() if not model.scl_has_memory)
