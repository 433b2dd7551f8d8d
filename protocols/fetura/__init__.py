"""Excelitas Fetura+ zoom lens."""

from protocols.fetura.driver import Fetura, ZoomMode

__all__ = ["Fetura", "ZoomMode"]
