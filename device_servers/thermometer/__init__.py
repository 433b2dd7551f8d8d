"""Tango class of the thermoMETER CT and CTL pyrometers."""

from device_servers.thermometer.device import ThermoMeterCT

__all__ = ["ThermoMeterCT"]
