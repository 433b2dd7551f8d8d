"""What the pyrometer says of its model and measuring range."""

from contextlib import suppress
from typing import NamedTuple

from protocols.errors import NotSupportedError
from protocols.thermometer import frames
from protocols.thermometer.channel import Channel
from protocols.thermometer.codecs import CELSIUS
from protocols.thermometer.registers import SENSOR_INFORMATION


class Information(NamedTuple):
    """In the counts of the wire."""

    model: int
    low: int
    high: int


class Sensor:
    """Reads the sensor information once for each connection."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._answer: Information | None = None

    @property
    def is_known(self) -> bool:
        answer = self._answer
        return answer is not None and answer.low < answer.high

    def forget(self) -> None:
        self._answer = None

    def learn(self) -> None:
        with suppress(NotSupportedError):
            self.information()

    def information(self) -> Information:
        if (answer := self._answer) is None:
            data = SENSOR_INFORMATION.read(self._channel).to_bytes(SENSOR_INFORMATION.size)
            answer = self._answer = Information(*frames.words(data))
        if answer.low >= answer.high:
            raise NotSupportedError("The pyrometer's sensor information holds no range.")
        return answer

    def is_only_a_bound(self, celsius: float) -> bool:
        """From memory. A target beyond the range reads as the range's end."""
        answer = self._answer
        if answer is None or answer.low >= answer.high:
            return False
        return not answer.low < CELSIUS.encode(celsius) < answer.high
