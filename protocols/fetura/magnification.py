"""Zoom position to magnification and back."""

import itertools
import math

from protocols.codec import interpolate
from protocols.fetura.codecs import POSITIONS
from protocols.option import Form

DECIMALS = 9
"""The most that a magnification has. It has fewer if those tell all positions apart."""
_FEWEST_DECIMALS = 4
_ZOOM_RATIO = 12.5
Table = tuple[tuple[int, float], ...]


class MagnificationCurve:
    """Logarithmic between the points of a table, so two points give the manual's formula."""

    def __init__(self, table: Table) -> None:
        self._positions = [position for position, _ in table]
        self._logarithms = [math.log(magnification) for _, magnification in table]
        self._decimals = next(filter(self._suffice, range(_FEWEST_DECIMALS, DECIMALS)), DECIMALS)
        # Both the table's ends and their rounded readings can be written.
        ends = [
            end for at, exact in (table[0], table[-1]) for end in (exact, self.magnification(at))
        ]
        self.limits = (min(end for end in ends if end > 0), max(ends))

    def magnification(self, position: int) -> float:
        return round(self._exact(position), self._decimals)

    def position(self, magnification: float) -> int:
        return round(interpolate(math.log(magnification), self._logarithms, self._positions))

    def _exact(self, position: int) -> float:
        return math.exp(interpolate(position, self._positions, self._logarithms))

    def _suffice(self, decimals: int) -> bool:
        """Whether rounding moves no value by half the way to its neighbour, with some to spare."""
        first_steps = (self._exact(at + 1) - self._exact(at) for at in self._positions[:-1])
        return min(first_steps) > 2 * 10.0**-decimals  # Each stretch's first is its smallest.


def nominal_table(low_magnification: float) -> Table:
    high_magnification = round(low_magnification * _ZOOM_RATIO, DECIMALS)
    return (POSITIONS[0], low_magnification), (POSITIONS[1], high_magnification)


def _parse_table(text: str) -> Table:
    rows = [line.replace(",", " ").split() for line in text.splitlines() if line.strip()]
    table = tuple((int(position), float(magnification)) for position, magnification in rows)
    rises = all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(table))
    in_range = table[0][1] > 0 and table[-1][1] < math.inf
    if not rises or not in_range or (table[0][0], table[-1][0]) != POSITIONS:
        raise ValueError(text)
    return table


TABLE = Form(
    "lines of a position and its magnification, both rising, from position 1 to 1000",
    _parse_table,
    multiline=True,
)
