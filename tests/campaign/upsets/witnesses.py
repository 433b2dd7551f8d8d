"""Simulators that keep what is needed to judge a verdict or a timestamp."""

import threading
from dataclasses import dataclass

from protocols.comet.simulator import CometSimulator
from protocols.thermometer.simulator import ThermoMeterSimulator

_KELVIN_A_SECOND, _LOWEST, _SPAN = 2.0, 100.0, 797.0
"""The ramp starts again after a time that does not divide an hour."""


@dataclass
class Run:
    """A move, as the drive made it."""

    value: int
    """Of the command: a step position, or a number of steps."""
    goal: int
    began_at: float
    """By the simulator's clock."""
    ended_at: float | None = None
    has_arrived: bool = False


class Drive(CometSimulator):
    def __init__(self):
        super().__init__()
        self.max_steps_per_second = 1000.0
        self.runs = []
        self.has_told_of_reset = threading.Event()

    def stall(self):
        super().stall()
        self._end_run(is_whole=False)

    def _move(self, name, value, target):
        self.runs.append(Run(value, target, self.now))
        super()._move(name, value, target)

    def _travel(self, stops, pause, finish):
        if not stops:
            self._end_run(is_whole=True)
        super()._travel(stops, pause, finish)

    def _end_run(self, *, is_whole):
        if self.runs and (run := self.runs[-1]).ended_at is None:
            run.has_arrived = is_whole and self.micro_step_position == run.goal
            run.ended_at = self.now

    def _read(self, selector, index):
        before = self.error_bits
        super()._read(selector, index)
        if self.error_bits != before:
            self.has_told_of_reset.set()


class Ramp(ThermoMeterSimulator):
    """A pyrometer whose temperature tells when it was measured."""

    period = _SPAN / _KELVIN_A_SECOND

    @property
    def actual_temperature(self):
        return round(_LOWEST + _KELVIN_A_SECOND * self.now % _SPAN, 1)

    @staticmethod
    def age(temperature, at):
        """How long before the simulator's time `at` it had this temperature. Negative: after."""
        behind = _LOWEST + _KELVIN_A_SECOND * at - temperature
        return ((behind + _SPAN / 2) % _SPAN - _SPAN / 2) / _KELVIN_A_SECOND
