"""What all Tango classes share: life cycle, state, polling, events and errors."""

from device_servers.core.declarations import action, configure, expose, pair
from device_servers.core.instrument import Instrument
from device_servers.core.launch import serve

__all__ = ["Instrument", "action", "configure", "expose", "pair", "serve"]
