"""A server's history, with dates by this computer's clock."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from protocols.errors import NotSupportedError
from protocols.live.history import Event
from protocols.plain import as_duration

_CLOCKS_AGREE_SECONDS = 1.0


class Recalled(NamedTuple):
    events: list[Event]
    remarks: list[str]
    """What a reader must know, so as not to be misled by the events."""


def recall(ask: Callable[[], Mapping[str, Any] | None]) -> Recalled:
    """`ask` gets what `History` gives just now, or None from a server that lacks it."""
    asked_at, answer, now = time.time(), ask(), time.time()
    if answer is None:
        raise NotSupportedError("Its server is too old to keep a history.")
    remarks, lead = [], answer["now"] - now
    if asked_at - _CLOCKS_AGREE_SECONDS < answer["now"] < now + _CLOCKS_AGREE_SECONDS:
        lead = 0
    else:
        remarks.append(
            f"Its server's clock is {as_duration(abs(lead))} {'ahead' if lead > 0 else 'behind'}. "
            "The times here are by this computer's."
        )
    if dropped := answer["dropped"]:
        remarks.append(f"Of the events that came most often, the oldest {dropped} are not kept.")
    events = (Event(*map(each.get, Event._fields)) for each in answer["events"])
    return Recalled([each._replace(time=min(each.time - lead, now)) for each in events], remarks)
