"""What a simulated pyrometer makes of its target: radiation, averaging and holds."""

import math

_KELVIN = 273.15
_LARGE_CHANGE = 10.0


def radiance(celsius: float) -> float:
    return (celsius + _KELVIN) ** 4


def temperature(radiation: float) -> float:
    return math.pow(max(radiation, 0), 0.25) - _KELVIN


class Average:
    """A first-order filter, brought up to date whenever it is read."""

    def __init__(self) -> None:
        self._value: float | None = None
        self._at = 0.0

    def follow(self, now: float, value: float, seconds: float, *, smart: bool) -> float:
        last = self._value
        if last is not None and seconds and not (smart and abs(value - last) > _LARGE_CHANGE):
            value += (last - value) * math.exp((self._at - now) / seconds)
        self._value, self._at = value, now
        return value


class Hold:
    """Keeps the highest value for a while. A valley is held as the peak of the negative."""

    def __init__(self) -> None:
        self._peak = -math.inf
        self._at = 0.0

    def follow(self, now: float, value: float, seconds: float) -> float:
        if value >= self._peak or now - self._at >= seconds:
            self._peak, self._at = value, now
        return self._peak


class AdvancedHold:
    """Shows the last peak above a threshold, once the signal has fallen by the hysteresis."""

    def __init__(self) -> None:
        self._shown: float | None = None
        self._rising_to = -math.inf
        self._armed = True

    def follow(self, value: float, threshold: float, hysteresis: float) -> float:
        if self._armed and value > threshold:
            self._rising_to = max(self._rising_to, value)
        if value < self._rising_to - hysteresis:
            self._shown, self._rising_to, self._armed = self._rising_to, -math.inf, False
        self._armed |= value <= threshold
        return value if self._shown is None else max(self._shown, value)
