"""Gamma Vacuum DIGITEL SPCe ion pump controller. `qpc` has its larger siblings."""

from protocols.digitel.choices import (
    AnalogOutput,
    AutoRestart,
    ControlMode,
    Interface,
    PressureUnit,
)
from protocols.digitel.codecs import FieldEmissionSample
from protocols.digitel.driver import Digitel

__all__ = [
    "AnalogOutput",
    "AutoRestart",
    "ControlMode",
    "Digitel",
    "FieldEmissionSample",
    "Interface",
    "PressureUnit",
]
