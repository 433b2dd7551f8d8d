"""Hitachi Kokusai KP-F cameras: the control channel."""

from protocols.hitachi.choices import (
    BitDepth,
    HorizontalSync,
    Polarity,
    ShutterPreset,
    TriggerMode,
    VerticalSync,
)
from protocols.hitachi.driver import Hitachi

__all__ = [
    "BitDepth",
    "Hitachi",
    "HorizontalSync",
    "Polarity",
    "ShutterPreset",
    "TriggerMode",
    "VerticalSync",
]
