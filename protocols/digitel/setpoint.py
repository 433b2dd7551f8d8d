"""The pressure setpoint. Its numbers are in the display's unit, which can change at any time."""

import math
import time
from typing import NamedTuple

from protocols.digitel.channel import REPLY_SECONDS, Channel
from protocols.digitel.choices import PressureUnit
from protocols.digitel.codecs import from_mbar, is_marker, may_be_converted_marker, to_mbar
from protocols.digitel.registers import EXPONENTIAL, read_unit
from protocols.errors import InvalidValueError, NotSupportedError, RejectedError
from protocols.register import Computed

LIMITS = (1e-12, 1e-2)
LATCHING = 0.0
"""As the off pressure: the relay does not open again."""
OFF_LIMITS = (LATCHING, LIMITS[1])

_READ, _WRITE = 0x3C, 0x3D
_LATCHING_TEXT = "0.1E-10"
_SHAPE = rf"(1, ?([01]), ?)?({EXPONENTIAL}), ?({EXPONENTIAL})(?(1), ?([01]))"
_UNIT_ATTEMPTS = 3
_CONVERSION_TOLERANCE = 0.1
"""Rounding to two digits costs up to 5%. The nearest wrong unit is 25% off."""


class Fields(NamedTuple):
    """A reply, with None for what the controller does not tell."""

    on_text: str
    off_text: str
    enabled: bool | None
    is_closed: bool | None


class Setpoint(NamedTuple):
    unit: PressureUnit
    on_text: str
    off_text: str
    enabled: bool | None
    """None where the controller does not tell."""

    @property
    def on(self) -> float:
        return to_mbar(self.on_text, self.unit)

    @property
    def off(self) -> float:
        latches = is_marker(self.off_text, _LATCHING_TEXT)
        return LATCHING if latches else to_mbar(self.off_text, self.unit)


class Relay:
    """The SPCe's one setpoint."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def read(self, last_unit: PressureUnit | None = None) -> Setpoint:
        """The unit must be the same before and after. Give `last_unit` if it has just been read."""
        unit = last_unit or read_unit(self._channel)
        for _ in range(_UNIT_ATTEMPTS):
            on, off, enabled, _ = self._ask()
            before, unit = unit, read_unit(self._channel)
            if unit is before:
                # A real off pressure is never below the on pressure.
                if may_be_converted_marker(off, unit) and float(off) < float(on):
                    off = _LATCHING_TEXT
                return Setpoint(unit, on, off, enabled)
        raise RejectedError("The display's unit keeps changing, so the setpoint cannot be scaled.")

    def fetch(self) -> Setpoint:
        """As `read`, but at most once within a `Call`."""
        found: Setpoint = _WHOLE.fetch(self)
        return found

    def is_closed(self) -> bool:
        """One exchange, as it needs no unit."""
        return told(self._ask().is_closed)

    def change(
        self, *, on: float | None = None, off: float | None = None, enabled: bool | None = None
    ) -> None:
        """One command sets all fields, so those not given go back just as they were read."""
        before = self.read()
        wanted = _changed(before, on, off, enabled)
        if wanted == before:  # Reading back could not tell when such a command has acted.
            return

        def is_done(found: Setpoint) -> bool:
            # In another unit, the old values might pass for the new before the command has acted.
            has_acted = found.unit is wanted.unit or time.monotonic() - sent_at > REPLY_SECONDS
            return has_acted and _agree(found, wanted)

        def instead(found: Setpoint) -> str:
            cause = "" if found.unit is wanted.unit else " The display's unit changed meanwhile."
            return (
                f"the setpoint is {_describe(found)}, not {_describe(wanted)}.{cause} "
                "Write both pressures again."
            )

        self._send(wanted)
        sent_at = time.monotonic()
        self._channel.read_back(lambda: self.read(before.unit), is_done, instead)

    def _ask(self) -> Fields:
        _, enabled, on, off, relay = self._channel.read(_READ, _SHAPE).groups()
        return Fields(on, off, _flag(enabled), _flag(relay))

    def _send(self, wanted: Setpoint) -> None:
        if wanted.off != LATCHING and wanted.off < wanted.on:
            raise InvalidValueError(
                f"The setpoint's off pressure, {wanted.off:.2e} mbar, must be at least its on "
                f"pressure, {wanted.on:.2e} mbar, or 0 to latch the relay."
            )
        is_enabled = "0" if wanted.enabled is False else "1"
        self._channel.command(_WRITE, "1", is_enabled, wanted.on_text, wanted.off_text)


_WHOLE = Computed(Relay.read)


def told(flag: bool | None) -> bool:
    if flag is None:
        raise NotSupportedError("This controller tells only the setpoint's two pressures.")
    return flag


def _changed(now: Setpoint, on: float | None, off: float | None, enabled: bool | None) -> Setpoint:
    if on is not None:
        now = now._replace(on_text=from_mbar(on, now.unit))
    if off is not None:
        now = now._replace(off_text=_LATCHING_TEXT if off == LATCHING else from_mbar(off, now.unit))
    if enabled is not None:
        told(now.enabled)
        now = now._replace(enabled=enabled)
    return now


def _agree(found: Setpoint, wanted: Setpoint) -> bool:
    tolerance = 1e-9 if found.unit is wanted.unit else _CONVERSION_TOLERANCE
    return (
        found.enabled == wanted.enabled
        and math.isclose(found.on, wanted.on, rel_tol=tolerance)
        and math.isclose(found.off, wanted.off, rel_tol=tolerance)
    )


def _describe(setpoint: Setpoint) -> str:
    disabled = " (disabled)" * (setpoint.enabled is False)
    return f"on at {setpoint.on:.2e} and off at {setpoint.off:.2e} mbar{disabled}"


def _flag(field: str | None) -> bool | None:
    return None if field is None else field == "1"
