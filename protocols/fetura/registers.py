"""The lens's registers, and the exchanges that reach them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from protocols.fetura import frames
from protocols.fetura.frames import Reply, Signal
from protocols.line import Wire
from protocols.register import Register

_SYNC_SECONDS = 0.05


@dataclass(frozen=True)
class LensRegister(Register):
    address: int
    wide: bool = False
    settable: bool = False
    while_busy: bool = False
    """The manual advises against other messages during a move."""

    @property
    def writable(self) -> bool:
        return self.settable

    def read(self, driver: Any) -> int:
        return self._exchange(driver, self._ask)  # type: ignore[no-any-return]

    def write(self, driver: Any, raw: int) -> None:
        request = frames.write_request(self.address, raw)
        self._exchange(driver, lambda wire: command(wire, request))

    def _exchange(self, driver: Any, talk: Callable[[Wire], Any]) -> Any:
        return driver.exchange(talk) if self.while_busy else driver.exchange_at_rest(talk)

    def _ask(self, wire: Wire) -> int:
        wire.ask(frames.read_request(self.address, wide=self.wide))
        parser = frames.parser()
        while not isinstance(reply := wire.frame(parser), Reply):
            pass
        if (reply.address, reply.wide) != (self.address, self.wide):
            raise wire.bad_reply("it is from another register")
        if surplus := wire.surplus():
            parser.feed(surplus)
            parser.skipped = 0
            if wire.frame(parser) is not Signal.MOVE_ENDED or parser.skipped:
                raise wire.bad_reply("it is too long")
        return reply.value


def command(wire: Wire, request: bytes) -> None:
    wire.command(request)
    parser = frames.parser()
    while (answer := wire.frame(parser)) is not Signal.ACKNOWLEDGED:
        if isinstance(answer, Reply):
            raise wire.bad_reply("it answers another request")


def synchronize(wire: Wire, attempts: int) -> bool:
    for _ in range(attempts):
        wire.ask(frames.SYNC)
        deadline = time.monotonic() + _SYNC_SECONDS
        while (remaining := deadline - time.monotonic()) > 0:
            if Signal.IN_SYNC.value in wire.listen(remaining):
                return True
    return False
