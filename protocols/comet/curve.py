"""The C-curve: capacitance, in 0.1 pF, against step position."""

import itertools
import struct
from typing import NamedTuple

from protocols.codec import interpolate
from protocols.errors import NotSupportedError
from protocols.line.diagnostics import show

_END_SLACK = 0.1
"""The share of the range by which a curve's ends may differ from the minimum and maximum."""


class Curve(NamedTuple):
    steps: tuple[int, ...]
    capacitances: tuple[int, ...]

    def step_at(self, capacitance: int) -> float:
        return interpolate(capacitance, self.capacitances, self.steps)

    def capacitance_at(self, step: float) -> float:
        return interpolate(step, self.steps, self.capacitances)


def decode_curve(points: bytes, steps: tuple[int, int], capacitances: tuple[int, int]) -> Curve:
    """The columns' order is not known, so the drive's ranges have to bear it out."""
    if not points:
        raise NotSupportedError("The drive holds no C-curve.")
    first, second = zip(*struct.iter_unpack(">HH", points), strict=True)
    for curve in (Curve(first, second), Curve(second, first)):
        if _spans(curve.steps, *steps) and _spans(curve.capacitances, *capacitances):
            return curve
    raise NotSupportedError(
        f"The C-curve does not rise from the drive's minimum to its maximum, so its layout is "
        f"not one that we know. Its {len(points)} bytes are {show(points)}. "
        "Please report them as docs/troubleshooting.md describes."
    )


def _spans(column: tuple[int, ...], low: int, high: int) -> bool:
    slack = _END_SLACK * (high - low)
    rises = all(before <= after for before, after in itertools.pairwise(column))
    return rises and abs(column[0] - low) <= slack and abs(column[-1] - high) <= slack
