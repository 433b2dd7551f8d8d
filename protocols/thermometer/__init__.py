"""Micro-Epsilon thermoMETER CT and CTL pyrometers."""

from protocols.thermometer.burst import BurstBlock
from protocols.thermometer.choices import (
    AlarmSource,
    AmbientSignal,
    AmbientSource,
    Contact,
    DisplayUnit,
    EmissivitySource,
    HoldMode,
    MaterialAlarm,
    ObjectSignal,
    OutputMode,
)
from protocols.thermometer.driver import ThermoMeter

__all__ = [
    "AlarmSource",
    "AmbientSignal",
    "AmbientSource",
    "BurstBlock",
    "Contact",
    "DisplayUnit",
    "EmissivitySource",
    "HoldMode",
    "MaterialAlarm",
    "ObjectSignal",
    "OutputMode",
    "ThermoMeter",
]
