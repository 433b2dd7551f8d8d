"""Waits for the move or the long work that a write or a command has begun."""

import re
import threading
import time
from collections.abc import Callable

from device_servers.facility.errors import FacilityError
from device_servers.facility.target.interface import Target
from protocols.health import Condition, Health

_LOOK_SECONDS = 0.05
_RESTART_SECONDS = 30.0
"""How long we wait for a link that the action itself has cut, as a reset or Init does."""
_SHORTFALL = re.compile(r" failed[:.] |outlasted MoveTimeout| did not start\.| was dropped because")
"""How `Motor` and `Work` word a failure. ALARM alone may be a mere warning, or a limit."""


def follow(
    target: Target,
    before: Health | None,
    show: Callable[[str], None],
    stop: threading.Event,
    *,
    in_steps: bool = False,
) -> Health:
    """Returns the health at the end, and raises unless it went well.

    `before` is the health before the action. None says that the action surely began something.
    RUNNING is waited for only `in_steps`, because a burst never ends by itself.
    """
    busy = (Condition.MOVING, Condition.RUNNING) if in_steps else (Condition.MOVING,)
    back_by = time.monotonic() + _RESTART_SECONDS
    while True:
        health = target.health()
        if health.condition in busy:
            before = None
        elif not (before and health.condition is Condition.UNKNOWN and time.monotonic() < back_by):
            break
        show(health.text)
        if stop.wait(_LOOK_SECONDS):
            raise FacilityError(f"Stopped waiting, which does not stop a move. {health.text}")
    if health == before:
        return health
    if health.condition is Condition.UNKNOWN:
        raise FacilityError(f"Contact was lost, so the outcome is unknown. {health.text}")
    if health.condition is Condition.FAULT or _SHORTFALL.search(health.text):
        raise FacilityError(health.text)
    return health
