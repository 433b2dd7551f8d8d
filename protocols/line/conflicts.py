"""Which units cannot share a port."""

from collections import Counter
from collections.abc import Sequence

from protocols.line.settings import LinkSettings


def find_conflict(unit: LinkSettings, units: Sequence[LinkSettings]) -> str | None:
    """Why `unit`, one of `units`, must stay off the port, if it must.

    Nobody can tell which of two devices with one address is meant, so both stay off. Where
    settings differ the majority goes on, so that one mistake does not stop a whole bus.
    """
    votes = Counter(other.line_format for other in units)
    for other in units:
        if other is unit:
            continue
        both = f"{unit.name} and {other.name} share {unit.url}"
        if other.line_format != unit.line_format:
            if votes[other.line_format] >= votes[unit.line_format]:
                return (
                    f"{both} with different settings: {unit.line_format}, and "
                    f"{other.line_format}. Make them agree, or correct Port."
                )
        elif unit.address is not None and unit.address == other.address:
            return f"{both} and both have address {unit.address}. Correct Address or Port."
        elif unit.address is None:
            return f"{both}. Only units on a bus, each with its own Address, can do that."
        elif other.address is None and len(units) == 2:
            return f"{both}, but {other.name} has no Address. Correct Address or Port."
    return None
