"""The switch that lets the lens's analog input move it."""

from dataclasses import replace

from protocols.errors import NotSupportedError
from protocols.fetura.channel import Channel
from protocols.fetura.registers import CONFIGURATION
from protocols.register import Bits

_SWITCH = Bits(CONFIGURATION, 0x04)
_SWITCH_WHILE_BUSY = replace(_SWITCH, of=replace(CONFIGURATION, while_busy=True))


class Joystick:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.was_on = False
        """What we last read or wrote."""

    def is_on(self) -> bool:
        self.was_on = bool(_SWITCH.fetch(self._channel))
        return self.was_on

    def switch(self, on: bool) -> None:
        _SWITCH.write(self._channel, on)
        self.was_on = on

    def switch_off_while_busy(self) -> None:
        """A joystick can keep the lens busy for ever, so this must not wait until it is ready."""
        if _SWITCH_WHILE_BUSY.read(self._channel):
            _SWITCH_WHILE_BUSY.write(self._channel, False)
        self.was_on = False

    def may_have_moved_lens(self) -> bool:
        """As `is_on`, for a lens that has just reported ready at the end of a move."""
        try:
            return bool(_SWITCH_WHILE_BUSY.read(self._channel))
        except NotSupportedError:
            return False
