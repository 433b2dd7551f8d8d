"""The drive's units."""

from protocols.codec import Scaled

TENTHS = Scaled(10)
"""Capacitances are sent in 0.1 pF, and the temperature in 0.1 degC."""
