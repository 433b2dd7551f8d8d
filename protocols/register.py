"""Where a value lives in an instrument."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from protocols.errors import NotAllowedError
from protocols.line import current_call

C = TypeVar("C")
D = TypeVar("D")
_UNREAD = object()


class Register(ABC):
    """Each protocol subclasses this as a frozen dataclass. Equal registers share one read.

    `read` and `write` are given what `source_in` returns, which by default is the driver.
    """

    @property
    def writable(self) -> bool:
        return False

    @property
    def whole(self) -> "Register":
        """The register of which this one is a part."""
        return self

    def source_in(self, driver: Any) -> Any:
        return driver

    def fetch(self, source: Any, /) -> Any:
        """As `read`, but at most once within a `Call`."""
        known, key = current_call().registers, (id(source), self)
        if (raw := known.get(key, _UNREAD)) is _UNREAD:
            raw = known[key] = self.read(source)
        return raw

    def remember(self, source: Any, raw: Any, /) -> None:
        """Let `fetch` give `raw` for the rest of the `Call`, as after a write that read back."""
        current_call().registers[id(source), self] = raw

    @abstractmethod
    def read(self, driver: Any, /) -> Any: ...

    def write(self, driver: Any, raw: Any, /) -> None:
        raise NotAllowedError("This value cannot be written.")


class ChannelRegister(Register, Generic[C]):
    """A register that needs only the driver's `_channel`, whose type mypy then checks."""

    def source_in(self, driver: Any) -> C:
        channel: C = driver._channel
        return channel

    def fetch(self, channel: C, /) -> Any:
        return super().fetch(channel)

    @abstractmethod
    def read(self, channel: C, /) -> Any: ...

    def write(self, channel: C, raw: Any, /) -> None:
        super().write(channel, raw)


@dataclass(frozen=True)
class Computed(Register, Generic[D]):
    """A value that functions of the driver get and set, often from other parameters.

    Write `Computed["MyDriver"](lambda driver: ...)` to have mypy check the functions.
    """

    get: Callable[[D], Any]
    set: Callable[[D, Any], object] | None = None

    @property
    def writable(self) -> bool:
        return self.set is not None

    def read(self, driver: Any) -> Any:
        return self.get(driver)

    def write(self, driver: Any, raw: Any) -> None:
        if self.set is None:
            super().write(driver, raw)
        else:
            self.set(driver, raw)


@dataclass(frozen=True)
class Bits(Register):
    """The bits of `mask`, shifted down. Writing leaves the register's other bits as they are."""

    of: Register
    mask: int

    @property
    def writable(self) -> bool:
        return self.of.writable

    @property
    def whole(self) -> Register:
        return self.of.whole

    def source_in(self, driver: Any) -> Any:
        return self.of.source_in(driver)

    def read(self, source: Any, /) -> int:
        return int(self.of.fetch(source) & self.mask) >> self._shift

    def write(self, source: Any, raw: int, /) -> None:
        self.of.write(source, self.of.read(source) & ~self.mask | raw << self._shift)

    @property
    def _shift(self) -> int:
        return (self.mask & -self.mask).bit_length() - 1
