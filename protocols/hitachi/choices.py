"""The settings that are a choice, with their codes on the wire."""

from enum import Enum


class TriggerMode(Enum):
    OFF = 0
    FIXED = 1
    ONE_TRIG = 2
    RESET_CONT = 3
    VD_CONT = 4


class Polarity(Enum):
    POSITIVE = 0
    NEGATIVE = 1


class ShutterPreset(Enum):
    OFF = 0
    PRESET1 = 1
    PRESET2 = 2
    PRESET3 = 3
    PRESET4 = 4
    PRESET5 = 5
    PRESET6 = 6
    PRESET7 = 7
    PRESET8 = 8
    VARIABLE = 0xFF


class BitDepth(Enum):
    BITS_8 = 0
    BITS_10 = 1


class VerticalSync(Enum):
    VD = 0
    FVAL = 1


class HorizontalSync(Enum):
    HD = 0
    LVAL = 1
