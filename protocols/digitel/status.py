"""Follows the high-voltage supply: whether it is on, why not, and what its readings are worth."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from protocols.digitel.channel import Channel, UnknownFormError
from protocols.digitel.codecs import is_marker, may_be_converted_marker, to_mbar, unit_named
from protocols.digitel.messages import Message
from protocols.digitel.registers import CURRENT, HIGH_VOLTAGE, PRESSURE, SUPPLY_STATUS, VOLTAGE
from protocols.errors import NoMeasurementError, NotSupportedError, RejectedError
from protocols.health import Condition, Health, Unasked

_ON, _OFF = 0x37, 0x38
NO_PRESSURE, NO_CURRENT = "0.1E-10", "0.1E-09"
_SETTLING_SECONDS = 60.0
_LEAST_VOLTS = 2000
_OFF_SHOWS_SECONDS = 5.0
UNAVAILABLE = (NotSupportedError, RejectedError, UnknownFormError)
"""The link works, but the controller gives no usable answer to a question."""
_RECENT_SECONDS = 1.0


class Observation(NamedTuple):
    on: bool
    status: Message

    @property
    def is_plain(self) -> bool:
        """The status alone tells whether high voltage is on, and that nothing is wrong."""
        words = ("RUNNING",) if self.on else ("STANDBY", "WAITING TO START")
        return self.status.text in words


class Supply:
    _voltage_age_seconds = 5.0
    """After so long, a check reads the voltage again."""

    def __init__(self, channel: Channel, note_event: Callable[[str], None]) -> None:
        self._channel = channel
        self._note_event = note_event
        self._guard = threading.Lock()
        self._seen: Observation | None = None
        self._blind_because = "It has not been asked yet."
        self._went_off_unasked = False
        self._idle_status: Message | None = None
        """What the controller said after our own Off, which shows that it is no trip."""
        self._polled_status: tuple[Message, float] | None = None
        self._volts = math.inf
        self._seen_at = self._volts_at = self._came_on_at = self._off_sent_at = -math.inf

    @property
    def health(self) -> Health:
        seen = self._seen
        if seen is None:
            text = f"The controller does not tell whether high voltage is on. {self._blind_because}"
            return Health(Condition.FAULT, text)
        condition, status = self._condition(seen), seen.status
        has_tripped = condition is Condition.FAULT and not status.is_unknown
        state = "has tripped or is blocked" if has_tripped else "is on" if seen.on else "is off"
        remarks = [f"High voltage {state}."]
        if not seen.is_plain:
            remarks.append(status.report)
        if condition in (Condition.ALARM, Condition.FAULT):
            remarks.append(status.advice or "Check the controller's display.")
        if seen.on and self.doubt:
            remarks.append(f"The pressure may be wrong {self.doubt}.")
        if is_unasked := condition is Condition.OFF and self._went_off_unasked:
            remarks.append(
                "It was not switched off from here. Check the front panel, the power and the pump."
            )
        if byte := self._channel.status_byte:
            remarks.append(f"Replies carry the status byte {byte:02X}, whose meaning is not known.")
        return (Unasked if is_unasked else Health)(condition, " ".join(remarks))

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
        except UNAVAILABLE as error:
            self._seen, self._blind_because = None, str(error)
            return
        is_old = time.monotonic() - self._volts_at > self._voltage_age_seconds
        if seen.on and (is_old or self._volts < _LEAST_VOLTS):
            with suppress(*UNAVAILABLE):
                self.read_voltage()

    def observe(self, *, trust_status: bool = False) -> Observation:
        began, before = time.monotonic(), self._seen
        polled, self._polled_status = self._polled_status, None
        if trust_status and before and before.is_plain:
            is_recent = polled is not None and began - polled[1] < _RECENT_SECONDS
            status = polled[0] if polled and is_recent else self._read_status()
            if status == before.status:
                return before
        else:
            status = self._read_status()
        seen = Observation(self._read_is_on(), status)
        if before and seen.on != before.on and status == before.status:
            seen = seen._replace(status=self._read_status())  # It changed between the two.
        if before and seen.on == before.on and before.status.advice and not seen.status.text:
            seen = before  # Trouble is not over just because its status could not be read.
        self._remember(seen, began)
        return seen

    def switch(self, *, on: bool) -> None:
        def is_done(seen: Observation) -> bool:
            return seen.on if on else not seen.on and not seen.status.will_restart

        def instead(seen: Observation) -> str:
            advice = seen.status.advice or "Check that the pump size is set." * on
            state = "on" if on else "off"
            return f"high voltage is not {state}. {seen.status.report} {advice}".rstrip()

        before = self._seen
        if not on:  # Before sending: it may work though its acknowledgement is lost.
            self._off_sent_at = time.monotonic()
        try:
            self._channel.command(_ON if on else _OFF)
            self._channel.read_back(self.observe, is_done, instead)
        except (RejectedError, NotSupportedError):
            self._off_sent_at = -math.inf
            raise
        self._went_off_unasked, self._off_sent_at = False, -math.inf
        if not on and before and before.on and self._seen and self._seen.status != before.status:
            self._idle_status = self._seen.status

    def note_restart(self) -> None:
        """High voltage drops, and may be back before the controller answers again."""
        self._came_on_at = self._off_sent_at = time.monotonic()

    def read_status(self) -> str:
        text = SUPPLY_STATUS.read(self._channel)
        self._polled_status = (Message(text), time.monotonic())
        return text

    def read_pressure(self) -> float:
        text, word = PRESSURE.fetch(self._channel).split()
        self._require_measurement(is_marker(text, NO_PRESSURE) or not float(text))
        unit = unit_named(word)
        if may_be_converted_marker(text, unit):
            self._require_measurement(not self._has_been_on_throughout())
        return to_mbar(text, unit)

    def read_current(self) -> float:
        text = CURRENT.fetch(self._channel)
        self._require_measurement(is_marker(text, NO_CURRENT))
        return float(text)

    def read_voltage(self) -> float:
        self._volts_at = time.monotonic()
        volts = int(VOLTAGE.read(self._channel))
        self._volts = abs(volts)
        return float(volts)

    def _condition(self, seen: Observation) -> Condition:
        status = seen.status
        if seen.on:
            return Condition.ALARM if status.advice or status.is_unknown else Condition.ON
        may_be_a_trip = status.is_unknown and status != self._idle_status
        return Condition.FAULT if status.advice or may_be_a_trip else Condition.OFF

    def _has_been_on_throughout(self) -> bool:
        """Whether high voltage was on before the last reading, and still is."""
        try:
            is_on = self.observe().on
        except UNAVAILABLE:
            return False
        return is_on and time.monotonic() - self._came_on_at > _RECENT_SECONDS

    def _require_measurement(self, has_none: bool) -> None:
        # A number from a supply that was off is believed only once the supply says that it is on.
        seen = self._seen
        if has_none or (seen and not seen.on and not self.observe().on):
            raise NoMeasurementError("There is no measurement without high voltage.")

    def _read_status(self) -> Message:
        try:
            return Message(SUPPLY_STATUS.read(self._channel))
        except UNAVAILABLE:
            return Message("")

    def _read_is_on(self) -> bool:
        try:
            return HIGH_VOLTAGE.read(self._channel) == "YES"
        except UNAVAILABLE:
            return not is_marker(CURRENT.read(self._channel), NO_CURRENT)

    def _remember(self, seen: Observation, began: float) -> None:
        with self._guard:
            if began < self._seen_at:  # A slow check must not undo what On or Off has confirmed.
                return
            before, now = self._seen, time.monotonic()
            if before and seen.on and not before.on:
                self._came_on_at = now
            if before and before.on and not seen.on:
                self._went_off_unasked = now - self._off_sent_at > _OFF_SHOWS_SECONDS
                if self._went_off_unasked:
                    self._note_event("High voltage went off without a command from here.")
            self._seen, self._seen_at = seen, began
