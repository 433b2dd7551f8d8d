"""Storing all settings in the EEPROM, one at a time."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from protocols.command import Steps
from protocols.errors import InstrumentError, NotConnectedError
from protocols.hitachi.channel import Channel
from protocols.hitachi.registers import Item


class Saver:
    """A save that follows a failed one skips what that one stored, to spare the EEPROM."""

    def __init__(self, channel: Channel, writing: AbstractContextManager[bool]) -> None:
        self._channel = channel
        self._writing = writing
        self._stored: dict[Item, int] = {}

    def forget(self) -> None:
        """Call on connecting, since the camera may be another one."""
        self._stored.clear()

    def save(self, settings: Sequence[Item]) -> Steps:
        connection = self._channel.link.counters.reconnections
        for done, item in enumerate(settings):
            name, count = item.address.name, len(settings)
            yield f"Saving the {name}, setting {done + 1} of {count}."
            try:
                self._save_one(item, connection)
            except InstrumentError as error:
                raise type(error)(
                    f"Saving stopped at the {name}, after {done} of {count} settings. {error}"
                ) from error
        self.forget()
        return f"All {len(settings)} settings are saved."

    def _save_one(self, item: Item, connection: int) -> None:
        with self._writing:  # Storing also sets, and so would undo another thread's write.
            value = item.read(self._channel)
            if self._channel.link.counters.reconnections != connection:
                raise NotConnectedError(
                    "The link was lost meanwhile. If the camera was switched off, it has gone "
                    "back to its stored settings: check them before you save again."
                )
            if self._stored.pop(item, None) != value:
                self._channel.store(item.address, value)
            self._stored[item] = value
