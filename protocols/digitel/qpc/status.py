"""Follows one supply by its state. One that is off gives numbers that look like readings."""

import math
import re
import time
from collections.abc import Callable
from functools import cached_property

from protocols.digitel.channel import UnknownFormError
from protocols.digitel.codecs import is_marker, to_mbar, unit_named
from protocols.digitel.messages import Message
from protocols.digitel.qpc.channel import SupplyChannel
from protocols.digitel.registers import CURRENT, PRESSURE, SUPPLY_STATUS, Query
from protocols.digitel.status import NO_CURRENT, NO_PRESSURE, Observation, Supply
from protocols.errors import NoMeasurementError

_AS_NUMBER = "00"
_NUMBERED = ("STANDBY", "STARTING", "RUNNING", "COOL DOWN", "ERROR")
_ON = r"(?:STARTING|RUNNING)(?: \d\d)?"
_IDLE = r"STANDBY|WAITING TO START|H.*\bOFF"
_OFF = rf"(?:{_IDLE}|SAFE-CONN|COOL DOWN|(?:PUMP )?ERROR|INTERLOCK|SHUT DOWN)(?: \d\d)?"
_MPC_ERRORS = {
    1: "three cool-downs",
    2: "excess pressure while running",
    3: "excess current while running",
    4: "excess pressure while starting",
    5: "a cool-down for excess power",
    6: "a cool-down for excess current",
    7: "a cool-down for a short circuit",
    8: "a supply fault",
    9: "under 1200 V",
    10: "an arc",
}


class State(Message):
    """Its code is an MPC's error number, which does not mean what the SPCe's does."""

    @cached_property
    def is_ordinary(self) -> bool:
        return bool(re.fullmatch(f"(?:STARTING|RUNNING|{_IDLE})(?: 00)?", self.text))

    @cached_property
    def advice(self) -> str:
        if self.code and not self.will_restart:
            return "Check the controller's display."
        return super().advice

    @cached_property
    def report(self) -> str:
        meaning = _MPC_ERRORS.get(self.code)
        remark = f" (on an MPC, code {self.code:02} means {meaning})" if meaning else ""
        return f"The controller reports {self.text}{remark}."


class NumberedSupply(Supply):
    _channel: SupplyChannel
    _voltage_age_seconds = math.inf  # The state tells of a start, and Ethernet has no time.

    def __init__(
        self, channel: SupplyChannel, note_event: Callable[[str], None], check_period: float
    ) -> None:
        super().__init__(channel, note_event)
        self._trusted_seconds = 0.8 * check_period

    @property
    def is_starting(self) -> bool:
        return self._seen is not None and self._seen.status.text == "STARTING"

    def observe(self, *, trust_status: bool = False) -> Observation:
        began = time.monotonic()
        if trust_status and self._seen and began - self._seen_at < self._trusted_seconds:
            return self._seen
        state = State(self._read_state())
        is_on = bool(re.fullmatch(_ON, state.text))
        if not is_on and not re.fullmatch(_OFF, state.text):
            raise UnknownFormError(
                f"The supply's state is {state.text}, which this driver does not know. "
                "Check the controller's display."
            )
        seen = Observation(is_on, state)
        self._remember(seen, began)
        return seen

    def read_status(self) -> str:
        return self._read_state()

    def read_pressure(self) -> float:
        reading = self._measure(PRESSURE, lambda seen: seen.status.text.startswith("RUNNING"))
        text, word = reading.split()
        if is_marker(text, NO_PRESSURE) or not float(text):
            raise NoMeasurementError("The controller gives no pressure.")
        return to_mbar(text, unit_named(word))

    def read_current(self) -> float:
        text = self._measure(CURRENT, lambda seen: seen.on)
        if is_marker(text, NO_CURRENT):
            raise NoMeasurementError("The controller gives no current.")
        return float(text)

    def _measure(self, query: Query, measures: Callable[[Observation], bool]) -> str:
        """A number counts only between two states that allow it."""
        seen = self._seen if self._seen and measures(self._seen) else self.observe()
        if measures(seen):
            text = query.read(self._channel)
            if measures(seen := self.observe()):
                return text
        raise NoMeasurementError(f"There is no measurement in the state {seen.status.text}.")

    def _read_state(self) -> str:
        if self._channel.model.is_older:
            return SUPPLY_STATUS.read(self._channel)
        number = self._channel.read(SUPPLY_STATUS.code, r"\d\d", _AS_NUMBER)[0]
        return _NUMBERED[int(number)] if int(number) < len(_NUMBERED) else number
