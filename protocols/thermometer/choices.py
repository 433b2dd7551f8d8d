"""The pyrometer's settings that are a choice. Each value is the code on the wire."""

from enum import Enum


class HoldMode(Enum):
    OFF = 0
    PEAK = 1
    VALLEY = 2


class AmbientSource(Enum):
    ANALOG_INPUT = 1
    FIXED = 2
    HEAD = 3


class EmissivitySource(Enum):
    ANALOG_INPUT = 1
    FIXED = 2
    TABLE = 3


class DisplayUnit(Enum):
    CELSIUS = 1
    FAHRENHEIT = 0


class AlarmSource(Enum):
    NONE = 0
    OBJECT = 1
    HEAD = 2
    BOX = 4


class Contact(Enum):
    NORMALLY_CLOSED = 0
    NORMALLY_OPEN = 1


class OutputMode(Enum):
    ANALOG = 0
    ALARM = 1


class ObjectSignal(Enum):
    VOLTAGE_0_10 = 0
    VOLTAGE_0_5 = 1
    CURRENT_0_20 = 2
    CURRENT_4_20 = 3
    THERMOCOUPLE_K = 4
    THERMOCOUPLE_J = 5


class AmbientSignal(Enum):
    VOLTAGE_0_10 = 0
    VOLTAGE_0_5 = 1


class MaterialAlarm(Enum):
    ALARM_1 = 0
    ALARM_2 = 1
    ALARM_3 = 2
    ALARM_4 = 3
    UNUSED = 4
