"""COMET motorized vacuum capacitor."""

from protocols.comet.driver import Comet

__all__ = ["Comet"]
