"""Conversions between values and the controller's text for them."""

import re
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from protocols.codec import Codec, Decades, significant
from protocols.digitel.channel import UnknownFormError
from protocols.digitel.choices import PressureUnit

BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
PRESSURES = Decades(digits=3, smallest=1e-12)
CURRENTS = Decades(digits=3, smallest=1e-10)


class FieldEmissionSample(NamedTuple):
    progress: str
    """The field that the manual calls D/N, as it was sent."""
    voltage: float
    current: float
    inverse_voltage: float
    log_current_per_voltage_squared: float


_MBAR_PER = {PressureUnit.TORR: 1013.25 / 760, PressureUnit.MBAR: 1.0, PressureUnit.PASCAL: 0.01}
_CONVERTED_MARKER = ("1.30E-11", "1.33E-11")
_UNIT_WORDS = {
    "TORR": PressureUnit.TORR,
    **dict.fromkeys(("MBA", "MBR", "MBAR"), PressureUnit.MBAR),
    **dict.fromkeys(("PA", "PASCAL"), PressureUnit.PASCAL),
}


def unit_named(word: str) -> PressureUnit:
    if word.upper() not in _UNIT_WORDS:
        raise UnknownFormError(
            f"The controller gives the pressure in {word!r}, an unknown unit. "
            "Choose Torr, mbar or Pa for its display."
        )
    return _UNIT_WORDS[word.upper()]


def to_mbar(text: str, unit: PressureUnit) -> float:
    """With one digit more than the text has, so that converting back gives the text again."""
    digits = sum(map(str.isdigit, text.upper().partition("E")[0]))
    return significant(float(text) * _MBAR_PER[unit], digits + 1)


def from_mbar(mbar: float, unit: PressureUnit) -> str:
    return f"{mbar / _MBAR_PER[unit]:.1E}"


def is_marker(text: str, marker: str) -> bool:
    """Whether the text is this marker for "no measurement". 0.1E-10 is one, but 1.0E-11 is not."""
    return text.startswith("0.") and float(text) == float(marker)


def may_be_converted_marker(text: str, unit: PressureUnit) -> bool:
    """Whether a pressure is the marker 0.1E-10 Torr in mbar or Pa, which is also a real value."""
    return unit is not PressureUnit.TORR and f"{to_mbar(text, unit):.2E}" in _CONVERTED_MARKER


class Decimals(Codec[float]):
    """Sent with `places` decimals. A whole number goes without any, unless `padded`.

    `in_replies` is the number of decimals that a reply may have, if that is more.
    """

    def __init__(self, places: int, *, padded: bool = False, in_replies: int = 0) -> None:
        super().__init__(float, 10**-places, decimals=max(places, in_replies))
        self._places = places
        self._padded = padded

    def decode(self, raw: str) -> float:
        return float(raw)

    def encode(self, value: float) -> str:
        rounded = round(value, self._places) + 0.0  # Never "-0".
        return f"{rounded:.{self._places}f}" if self._padded else f"{rounded:g}"


class Volts(Codec[int]):
    def __init__(self, step: int = 1) -> None:
        super().__init__(int, step)
        self._step = step

    def accept(self, value: Any) -> int:
        if (volts := super().accept(value)) % self._step:
            raise ValueError(f"a multiple of {self._step}")
        return volts

    def decode(self, raw: str) -> int:
        return int(raw)

    def encode(self, value: int) -> str:
        return str(value)


class InTorr(Codec[float]):
    """A pressure that is in Torr on the wire, unless the reply names another unit."""

    def __init__(self) -> None:
        super().__init__(float, decades=PRESSURES)

    def decode(self, raw: str) -> float:
        text, _, word = raw.partition(" ")
        return to_mbar(text, unit_named(word or "Torr"))

    def encode(self, value: float) -> str:
        return from_mbar(value, PressureUnit.TORR)


class DottedQuad(Codec[str]):
    def __init__(self, *, is_mask: bool = False) -> None:
        super().__init__(str)
        self._is_mask = is_mask

    def accept(self, value: Any) -> str:
        try:
            address = IPv4Address(super().accept(value))
        except ValueError:
            raise ValueError("four numbers from 0 to 255 with dots between them") from None
        if self._is_mask and "01" in f"{int(address):032b}":
            raise ValueError("a mask such as 255.255.255.0")
        return str(address)

    def decode(self, raw: str) -> str:
        return ".".join(str(int(part)) for part in raw.split("."))


class SerialFormat(Codec[str]):
    def __init__(self) -> None:
        super().__init__(str)

    def accept(self, value: Any) -> str:
        rates = "|".join(map(str, BAUD_RATES))
        shape = rf"({rates}), ?[NEOneo], ?[78], ?[12]"
        if not isinstance(value, str) or not re.fullmatch(shape, value):
            raise ValueError(
                f"baud rate ({rates}), parity (N|E|O), data bits (7|8) and stop bits (1|2), "
                "such as 9600,N,8,1"
            )
        return self.decode(value)

    def decode(self, raw: str) -> str:
        baud_rate, parity, *bits = raw.upper().replace(" ", "").split(",")
        return ",".join([baud_rate, parity[0], *bits])
