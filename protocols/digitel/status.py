"""Follows the high-voltage supply: whether it is on, why not, and what its readings are worth."""

import math
import re
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from protocols.digitel.channel import Channel, UnknownFormError
from protocols.digitel.codecs import is_marker, to_mbar, unit_named
from protocols.digitel.registers import CURRENT, HIGH_VOLTAGE, PRESSURE, SUPPLY_STATUS, VOLTAGE
from protocols.errors import NoMeasurementError, NotSupportedError, RejectedError
from protocols.health import Condition, Health

_ON, _OFF = 0x37, 0x38
_NO_PRESSURE, _NO_CURRENT = "0.1E-10", "0.1E-09"
_SETTLING_SECONDS = 60.0
_LEAST_VOLTS = 2000
_VOLTAGE_AGE_SECONDS = 5.0
_OFF_SHOWS_SECONDS = 5.0
_UNAVAILABLE = (NotSupportedError, RejectedError, UnknownFormError)
_COOL_DOWN = "COOL DOWN"
_TROUBLE = {
    "SAFE-CONN": "Check the high-voltage cable and its SAFE-CONN contact.",
    "INTERLOCK": "Check the interlock input.",
    _COOL_DOWN: "It may start again by itself. Check the vacuum.",
    **dict.fromkeys(
        ("SHUT DOWN", "ERROR", "FAULT"), "Check the vacuum, the pump and the controller's display."
    ),
}
_DISPLAY_CODES = {
    1: "too many cool-downs",
    2: "vacuum lost",
    3: "short circuit",
    5: "overload",
    6: "more than 50 W",
    7: "under 2 kV after 5 minutes",
    10: "arcing",
    12: "thermal runaway",
    20: "SAFE-CONN open",
    21: "enable pin low",
    22: "pump size not set",
    25: "temperature warning",
    26: "overheated",
    27: "current limited",
    **dict.fromkeys(range(30, 39), "an internal or supply fault"),
}


class Observation(NamedTuple):
    on: bool
    status: str
    """Empty if the controller gives none."""

    @property
    def is_plain(self) -> bool:
        return self.status == ("RUNNING" if self.on else "STANDBY")

    @property
    def advice(self) -> str:
        """What to check. Empty unless the status tells of trouble."""
        listed = (advice for word, advice in _TROUBLE.items() if word in self.status)
        return next(listed, "Check the controller's display." if self._code_meaning else "")

    @property
    def report(self) -> str:
        if not self.status:
            return "The controller gives no supply status."
        meaning = f" (on its display, that code means {self._code_meaning})"
        return f"The controller reports {self.status}{meaning * bool(self._code_meaning)}."

    @property
    def _code_meaning(self) -> str:
        code = re.search(r"\b(\d\d)$", self.status)
        return _DISPLAY_CODES.get(int(code[1]), "") if code else ""


class Supply:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._guard = threading.Lock()
        self._seen: Observation | None = None
        self._blind_because = "It has not been asked yet."
        self._went_off_unasked = False
        self._volts = math.inf
        self._seen_at = self._volts_at = self._came_on_at = self._off_sent_at = -math.inf

    @property
    def health(self) -> Health:
        seen = self._seen
        if seen is None:
            text = f"The controller does not tell whether high voltage is on. {self._blind_because}"
            return Health(Condition.FAULT, text)
        if seen.advice and seen.on:
            return Health(Condition.ALARM, f"High voltage is on. {seen.report} {seen.advice}")
        if seen.advice:
            text = f"High voltage has tripped or is blocked. {seen.report} {seen.advice}"
            return Health(Condition.FAULT, text)
        remarks = [f"High voltage is {'on' if seen.on else 'off'}."]
        if not seen.is_plain:
            remarks.append(seen.report)
        if seen.on and self.doubt:
            remarks.append(f"The pressure may be wrong {self.doubt}.")
        if not seen.on and self._went_off_unasked:
            remarks.append(
                "It was not switched off from here. Check the front panel, the power and the pump."
            )
        return Health(Condition.ON if seen.on else Condition.OFF, " ".join(remarks))

    @property
    def doubt(self) -> str:
        """Why the pressure may be wrong, if it may."""
        if time.monotonic() - self._came_on_at < _SETTLING_SECONDS:
            return "in the first minute after switching on"
        return "while the voltage is under 2 kV" if self._volts < _LEAST_VOLTS else ""

    def check(self, *, trust_status: bool = True) -> None:
        """One exchange, as long as the supply is plainly running or standing by."""
        try:
            seen = self.observe(trust_status=trust_status)
        except _UNAVAILABLE as error:
            self._seen, self._blind_because = None, str(error)
            return
        is_old = time.monotonic() - self._volts_at > _VOLTAGE_AGE_SECONDS
        if seen.on and (is_old or self._volts < _LEAST_VOLTS):
            with suppress(*_UNAVAILABLE):
                self.read_voltage()

    def observe(self, *, trust_status: bool = False) -> Observation:
        began, before = time.monotonic(), self._seen
        status = self._read_status()
        if trust_status and before and before.is_plain and status == before.status:
            return before
        seen = Observation(self._read_is_on(), status)
        if before and seen.on != before.on and status == before.status:
            seen = seen._replace(status=self._read_status())  # It changed between the two.
        self._remember(seen, began)
        return seen

    def switch(self, *, on: bool) -> None:
        def is_done(seen: Observation) -> bool:
            # After a cool-down the high voltage would come back by itself.
            return seen.on if on else not seen.on and _COOL_DOWN not in seen.status

        def instead(seen: Observation) -> str:
            advice = seen.advice or "Check that the pump size is set." * on
            return f"high voltage is not {'on' if on else 'off'}. {seen.report} {advice}".rstrip()

        if not on:  # Before sending: it may work though its acknowledgement is lost.
            self._off_sent_at = time.monotonic()
        try:
            self._channel.command(_ON if on else _OFF)
            self._channel.read_back(self.observe, is_done, instead)
        except (RejectedError, NotSupportedError):
            self._off_sent_at = -math.inf
            raise
        self._went_off_unasked, self._off_sent_at = False, -math.inf

    def note_restart(self) -> None:
        """High voltage drops, and may be back before the controller answers again."""
        self._came_on_at = self._off_sent_at = time.monotonic()

    def read_pressure(self) -> float:
        text, word = PRESSURE.fetch(self._channel).split()
        self._require_measurement(is_marker(text, _NO_PRESSURE) or not float(text))
        return to_mbar(text, unit_named(word))

    def read_current(self) -> float:
        text = CURRENT.fetch(self._channel)
        self._require_measurement(is_marker(text, _NO_CURRENT))
        return float(text)

    def read_voltage(self) -> float:
        self._volts_at = time.monotonic()
        volts = int(VOLTAGE.read(self._channel))
        self._volts = abs(volts)
        return float(volts)

    def _require_measurement(self, has_none: bool) -> None:
        # A number from a supply that was off is believed only once the supply says that it is on.
        seen = self._seen
        if has_none or (seen and not seen.on and not self.observe().on):
            raise NoMeasurementError("There is no measurement without high voltage.")

    def _read_status(self) -> str:
        try:
            return SUPPLY_STATUS.read(self._channel)
        except _UNAVAILABLE:
            return ""

    def _read_is_on(self) -> bool:
        try:
            return HIGH_VOLTAGE.read(self._channel) == "YES"
        except _UNAVAILABLE:
            return not is_marker(CURRENT.read(self._channel), _NO_CURRENT)

    def _remember(self, seen: Observation, began: float) -> None:
        with self._guard:
            if began < self._seen_at:  # A slow check must not undo what On or Off has confirmed.
                return
            before, now = self._seen, time.monotonic()
            if before and seen.on and not before.on:
                self._came_on_at = now
            if before and before.on and not seen.on:
                self._went_off_unasked = now - self._off_sent_at > _OFF_SHOWS_SECONDS
            self._seen, self._seen_at = seen, began
