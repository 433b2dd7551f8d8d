"""Where a value lives in an instrument."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from protocols.errors import NotAllowedError


class Register(ABC):
    """Each protocol subclasses this as a frozen dataclass. Equal registers share one read."""

    @property
    def writable(self) -> bool:
        return False

    @property
    def whole(self) -> "Register":
        """The register of which this one is a part."""
        return self

    @abstractmethod
    def read(self, driver: Any) -> Any: ...

    def write(self, driver: Any, raw: Any) -> None:
        raise NotAllowedError("This value cannot be written.")


@dataclass(frozen=True)
class Computed(Register):
    """A value that functions of the driver get and set, often from other parameters."""

    get: Callable[[Any], Any]
    set: Callable[[Any, Any], object] | None = None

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

    def read(self, driver: Any) -> int:
        return int(driver.fetch(self.of) & self.mask) >> self._shift

    def write(self, driver: Any, raw: int) -> None:
        self.of.write(driver, self.of.read(driver) & ~self.mask | raw << self._shift)

    @property
    def _shift(self) -> int:
        return (self.mask & -self.mask).bit_length() - 1
