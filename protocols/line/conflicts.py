"""Which units cannot share a port."""

from collections import Counter
from collections.abc import Sequence

from protocols.line.settings import LinkSettings


def is_sound_bus(units: Sequence[LinkSettings]) -> bool:
    """Whether they agree, each with its own address. Much faster than `find_conflict` for each."""
    addresses = {unit.address for unit in units} - {None}
    return len(addresses) == len(units) and len({unit.line_format for unit in units}) == 1


def find_conflict(unit: LinkSettings, units: Sequence[LinkSettings]) -> str | None:
    """Why `unit`, one of `units`, must stay off the port, if it must.

    Nobody can tell which of two devices with one address is meant, so both stay off. Where
    settings differ the majority goes on, so that one mistake does not stop a whole bus.
    """
    own_format, formats = unit.line_format, [other.line_format for other in units]
    votes = Counter(formats)
    for other, its_format in zip(units, formats, strict=True):
        if other is unit:
            continue
        both = f"{unit.name} and {other.name} share {unit.url}"
        if its_format != own_format:
            if votes[its_format] >= votes[own_format]:
                return (
                    f"{both} with different settings: {unit.line_format}, and "
                    f"{other.line_format}. Make them agree, or correct Port."
                )
        elif unit.part and other.part and unit.address == other.address:
            if unit.part == other.part:
                return f"{both} and both are {unit.part} of one unit. Give each its own."
        elif unit.address is not None and unit.address == other.address:
            return f"{both} and both have address {unit.address}. Correct Address or Port."
        elif unit.address is None:
            return f"{both}. Only units on a bus, each with its own Address, can do that."
        elif other.address is None and len(units) == 2:
            return f"{both}, but {other.name} has no Address. Correct Address or Port."
    return None
