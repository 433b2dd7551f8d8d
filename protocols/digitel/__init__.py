"""Gamma Vacuum DIGITEL SPCe ion pump controller."""

from protocols.digitel.driver import Digitel
from protocols.digitel.values import (
    AnalogOutput,
    AutoRestart,
    ControlMode,
    FieldEmissionSample,
    Interface,
    PressureUnit,
)

__all__ = [
    "AnalogOutput",
    "AutoRestart",
    "ControlMode",
    "Digitel",
    "FieldEmissionSample",
    "Interface",
    "PressureUnit",
]
