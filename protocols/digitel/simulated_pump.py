"""The ion pump and the vacuum behind the simulated controller. Pressures are in Torr."""

import math
from collections.abc import Callable


class SimulatedPump:
    """The pressure's logarithm approaches that of `base_pressure`, or when off `idle_pressure`."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.base_pressure = 2e-9
        self.idle_pressure = 2e-6
        self.time_constant = 60.0
        self.ramp_seconds = 0.4
        self.voltage_limit = math.inf
        """Where a heavy load holds the voltage."""
        self.is_on = True
        self._clock = clock
        self._start_pressure = 4e-7
        self._started_at = 0.0
        self._on_since = -math.inf

    @property
    def pressure(self) -> float:
        goal = self.base_pressure if self.is_on else self.idle_pressure
        left = math.exp((self._started_at - self._clock()) / self.time_constant)
        return goal * math.pow(self._start_pressure / goal, left)

    @pressure.setter
    def pressure(self, torr: float) -> None:
        self._start_pressure, self._started_at = torr, self._clock()

    def hold(self, torr: float) -> None:
        """Keep this pressure, whether on or off."""
        self.pressure = self.base_pressure = self.idle_pressure = torr

    def switch(self, *, on: bool) -> None:
        if on != self.is_on:
            self.pressure = self.pressure  # The new course starts from here.
            self.is_on, self._on_since = on, self._clock()

    def voltage(self, target: float) -> int:
        if not self.is_on:
            return 0
        elapsed = self._clock() - self._on_since
        share = elapsed / self.ramp_seconds if elapsed < self.ramp_seconds else 1
        return round(min(target * share, self.voltage_limit))
