"""What the controller's supply status, a free text, means."""

import re
from dataclasses import dataclass
from functools import cached_property

_CHECK_PUMP = "Check the vacuum, the pump and the controller's display."
_CHECK_SAFE_CONN = "Check the high-voltage cable and its SAFE-CONN contact."
_CHECK_INTERLOCK = "Check the interlock input."
_CHECK_COOLING = "Check the controller's cooling."
_CHECK_DISPLAY = "Check the controller's display."
_TOO_MANY_COOL_DOWNS = 1
_CODES = {
    _TOO_MANY_COOL_DOWNS: ("too many cool-downs", _CHECK_PUMP),
    2: ("vacuum lost", _CHECK_PUMP),
    3: ("short circuit", "Check the pump and the high-voltage cable."),
    4: ("excess pressure", _CHECK_PUMP),
    5: ("overload", _CHECK_PUMP),
    6: ("more than 50 W", _CHECK_PUMP),
    7: ("under 2 kV after 5 minutes", _CHECK_PUMP),
    10: ("arcing", _CHECK_PUMP),
    12: ("thermal runaway", _CHECK_PUMP),
    19: ("unknown error", _CHECK_DISPLAY),
    20: ("SAFE-CONN open", _CHECK_SAFE_CONN),
    21: ("enable pin low", _CHECK_INTERLOCK),
    22: ("pump size not set", "Set PumpSize."),
    23: ("calibration needed", _CHECK_DISPLAY),
    24: ("reset required", "Restart the controller."),
    25: ("temperature warning", _CHECK_COOLING),
    26: ("overheated", _CHECK_COOLING),
    27: ("current limited", _CHECK_PUMP),
    **dict.fromkeys(range(30, 39), ("an internal or supply fault", _CHECK_DISPLAY)),
}
_TROUBLE_WORDS = {
    "SAFE.?CONN": _CHECK_SAFE_CONN,
    "INTE?RLOCK": _CHECK_INTERLOCK,
    "SHUT.?DOWN|COOL.?DOWN|ERROR|FAULT": _CHECK_PUMP,
}
_ORDINARY = "RUNNING|STARTING|STANDBY|WAITING TO START|IDLE|STOPPED|(?:HV )?(?:ON|OFF)"


@dataclass(frozen=True)
class Message:
    text: str
    """In upper case. It is empty if the controller gives no status."""

    @cached_property
    def code(self) -> int:
        """The display code, or 0. The SPCe's manual puts it first, and related models last."""
        found = re.match(r"(\d\d?)(?::|\s|$)", self.text) or re.search(r"\b(\d\d)$", self.text)
        return int(found[1]) if found else 0

    @cached_property
    def is_ordinary(self) -> bool:
        return bool(re.fullmatch(f"(?:00:? )?(?:{_ORDINARY})(?: 00)?", self.text))

    @cached_property
    def is_unknown(self) -> bool:
        return bool(self.text) and not self.is_ordinary and not self.advice

    @cached_property
    def will_restart(self) -> bool:
        """The supply is cooling down, and then starts again by itself."""
        has_given_up = "CYCLES" in self.text or self.text.startswith(f"{_TOO_MANY_COOL_DOWNS:02}")
        return bool(re.search("COOL.?DOWN", self.text)) and not has_given_up

    @cached_property
    def advice(self) -> str:
        """What to check. It is empty unless the status tells of trouble."""
        if self.will_restart:
            return "It may start again by itself. Check the vacuum."
        if self.code in _CODES:
            return _CODES[self.code][1]
        listed = (advice for word, advice in _TROUBLE_WORDS.items() if re.search(word, self.text))
        return next(listed, _CHECK_DISPLAY if self.code else "")

    @cached_property
    def report(self) -> str:
        if not self.text:
            return "The controller gives no supply status."
        if self.code in _CODES:
            meaning = _CODES[self.code][0]
            return f"The controller reports {self.text} (code {self.code:02} means {meaning})."
        unknown = ", which this driver does not know" * self.is_unknown
        return f"The controller reports {self.text}{unknown}."
