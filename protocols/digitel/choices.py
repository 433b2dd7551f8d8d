"""The controller's settings that have a few named values, with their codes on the wire."""

from enum import Enum


class PressureUnit(Enum):
    TORR = "T"
    MBAR = "M"
    PASCAL = "P"


class AutoRestart(Enum):
    NO = "NO"
    YES = "YES"
    POWER = "POWER"


class ControlMode(Enum):
    LOCAL = "0"
    REMOTE = "1"
    FULL = "2"


class AnalogOutput(Enum):
    LOG_PRESSURE = "0"
    LOG_CURRENT = "1"
    VOLT_PER_1_NA = "8"
    VOLT_PER_10_NA = "9"
    VOLT_PER_100_NA = "10"
    VOLT_PER_1_UA = "2"
    VOLT_PER_10_UA = "3"
    VOLT_PER_100_UA = "4"
    VOLT_PER_1_MA = "5"
    VOLT_PER_10_MA = "6"


class Interface(Enum):
    RS232 = "0"
    RS422 = "1"
    RS485 = "2"
    RS485_FULL_DUPLEX = "3"
    ETHERNET = "4"
    USB = "5"
