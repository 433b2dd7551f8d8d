"""Instruments that speak lines of text, declared as their manual's table reads."""

from protocols.text.channels import Channel, Channels
from protocols.text.dialect import Dialect
from protocols.text.driver import TextDriver
from protocols.text.values import Ask

__all__ = ["Ask", "Channel", "Channels", "Dialect", "TextDriver"]
