"""Taurus panels, built from each device's own metadata. Needs the `gui` extra."""

from device_servers.panels.overview import Overview
from device_servers.panels.panel import InstrumentPanel

__all__ = ["InstrumentPanel", "Overview"]
