"""Keeps an instrument alive with no control system: its connection, health and samples."""

from protocols.live.instrument import Live
from protocols.live.outbox import Listener
from protocols.live.samples import Quality, Sample

__all__ = ["Listener", "Live", "Quality", "Sample"]
