"""Exchanges with one supply of a controller that has several."""

import functools
from typing import ClassVar

from protocols.digitel import frames
from protocols.digitel.channel import Channel, Conversation
from protocols.digitel.qpc.models import MODELS
from protocols.driver import Driver

_WITHOUT_SUPPLY = {0x01, 0x02, 0x0E, 0x3B, 0x3C, 0x3D}
"""The commands of the whole controller, and those whose first field is a setpoint."""


@functools.cache
def _conversation_at(line: object, address: int | None) -> Conversation:
    """A reply does not name its supply, so one supply's late reply could answer the next."""
    return Conversation([0x01, 0x0A, 0x0B])  # The model first, as it needs no supply.


class SupplyChannel(Channel):
    if_lacking = "Its model or firmware may lack it."
    acknowledgements: ClassVar[dict[int, str]] = {
        0x12: r"[\d.]+(?: L/S)?",
        0x3B: r"(?:[^,]+,){5}[^,]+",
    }

    def __init__(self, driver: Driver, supply: int) -> None:
        super().__init__(driver)
        self.supply = supply
        self.model = MODELS["QPC"]
        """The driver sets it on each connection."""

    @property
    def _conversation(self) -> Conversation:
        return _conversation_at(self._driver.link.line, self._address)

    def _request(self, code: int, *arguments: str) -> bytes:
        supply = () if code in _WITHOUT_SUPPLY else (str(self.supply),)
        return frames.request(self._address, code, *supply, *arguments, telnet="cmd {}\r")
