"""Excelitas Fetura+ zoom lens."""

from protocols.fetura.choices import ZoomMode
from protocols.fetura.driver import Fetura

__all__ = ["Fetura", "ZoomMode"]
