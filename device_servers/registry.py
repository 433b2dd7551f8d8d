"""The instruments that we serve: our own, and plug-ins, which other installed packages provide.

All are named by text, so that a process imports only what it uses.
"""

import functools
import importlib
import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from protocols.catalog import Catalog
from protocols.driver import Driver
from protocols.errors import ConfigurationError

if TYPE_CHECKING:
    from device_servers.core import Instrument
    from protocols.simulation import Simulator

SERVER_FOR_ALL = "SerialInstruments"
_CLASS_GROUP = "serial_tango.instruments"
_SIMULATOR_GROUP = "serial_tango.simulators"
_EVERY_DEVICE_HAS = {
    *("State", "Status", "StateSince", "PendingReads", "LastErrorInFull"),
    *("Init", "Describe", "DescribeRanges", "Outcomes", "History"),
}
"""Beyond what `Driver` declares."""


class Entry(ABC):
    name: str
    """Of the Tango class."""

    @property
    @abstractmethod
    def short_name(self) -> str:
        """For a part of a device's name."""

    @property
    @abstractmethod
    def catalog(self) -> Catalog[Any]:
        """It needs Tango only for a plug-in that names a Tango class."""

    @property
    @abstractmethod
    def device_class(self) -> "type[Instrument[Any]]": ...

    @abstractmethod
    def new_simulator(self, **arguments: Any) -> "Simulator": ...

    @property
    def driver_class(self) -> type[Driver]:
        return self.catalog.driver_class


@dataclass(frozen=True)
class BuiltIn(Entry):
    name: str
    """The Tango class, in `device_servers.<package>`, and its executable."""
    package: str
    """The class of a subpackage's driver stands with its parent's."""
    driver: str
    """The class in `protocols.<package>`. Its simulator is `simulator.<driver>Simulator` there."""
    short: str
    is_in_demo: bool = True

    @property
    def short_name(self) -> str:
        return self.short

    @property
    def demo_device(self) -> str:
        return f"demo/{self.short}/1"

    @functools.cached_property
    def catalog(self) -> Catalog[Any]:
        return Catalog.of(self.name, _imported(f"protocols.{self.package}", self.driver))

    @property
    def device_class(self) -> "type[Instrument[Any]]":
        module = f"device_servers.{self.package.partition('.')[0]}"
        return _imported(module, self.name)  # type: ignore[no-any-return]

    def new_simulator(self, **arguments: Any) -> "Simulator":
        simulator = _imported(f"protocols.{self.package}.simulator", f"{self.driver}Simulator")
        return simulator(**arguments)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class PlugIn(Entry):
    """Its entry point names a driver or a Tango class.

    Whatever is wrong with it shows when it is used, as a ConfigurationError.
    """

    name: str

    @property
    def short_name(self) -> str:
        return self.name.lower()

    @functools.cached_property
    def catalog(self) -> Catalog[Any]:
        if issubclass(self._named, Driver):
            return Catalog.of(self.name, self._named)
        return self.device_class.catalog()

    @functools.cached_property
    def device_class(self) -> "type[Instrument[Any]]":
        from device_servers.core.instrument import derive_class

        is_driver = issubclass(self._named, Driver)
        return derive_class(self.catalog) if is_driver else self._named

    def new_simulator(self, **arguments: Any) -> "Simulator":
        """A text driver that names no simulator gets the one that is derived from it."""
        is_text = issubclass(self.driver_class, _imported("protocols.text", "TextDriver"))
        if is_text and not _points_named(_SIMULATOR_GROUP, self.name):
            simulator = _imported("protocols.text.simulation", "TextSimulator").of(
                self.driver_class
            )
        else:
            simulator = self._load(_SIMULATOR_GROUP)
        return simulator(**arguments)  # type: ignore[no-any-return]

    @functools.cached_property
    def _named(self) -> type[Any]:
        found = self._load(_CLASS_GROUP)
        if isinstance(found, type) and issubclass(found, Driver):
            if inspect.isabstract(found):
                raise self._unusable(f"it lacks {', '.join(sorted(found.__abstractmethods__))}.")
            catalog = Catalog.of(self.name, found)
            if taken := _EVERY_DEVICE_HAS & {*catalog.attributes, *catalog.commands}:
                raise self._unusable(f"every device has {', '.join(sorted(taken))}. Rename yours.")
            return found
        from device_servers.core import Instrument

        if not (isinstance(found, type) and issubclass(found, Instrument)):
            raise self._unusable(
                f"{found!a} is not a subclass of protocols.driver.Driver, or of "
                "device_servers.core.Instrument."
            )
        if not hasattr(found, "driver_class"):
            raise self._unusable("its class has no driver_class.")
        if found.__name__ != self.name:
            raise self._unusable(f"the entry point must have its class's name, {found.__name__}.")
        return found

    def _load(self, group: str) -> Any:
        if not (points := _points_named(group, self.name)):
            raise ConfigurationError(f"{self.name} has no entry point in the group {group}.")
        if len(points) > 1:
            raise self._unusable(f"{' and '.join(sorted(points))} both claim that name.")
        ((value, point),) = points.items()
        try:
            return point.load()
        except (Exception, SystemExit) as error:
            # Python 3.11 wraps a mistake in a class's declarations in a RuntimeError.
            first = error.__cause__ or error if type(error) is RuntimeError else error
            cause = f"{type(first).__name__}: {first}"
            raise self._unusable(f"importing {value} failed with {cause}") from error

    def _unusable(self, cause: str) -> ConfigurationError:
        return ConfigurationError(f"The plug-in {self.name} cannot be used: {cause}")


class Wanted(NamedTuple):
    """An instrument that a user has named with its port."""

    entry: Entry
    properties: dict[str, str]


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


BUILT_IN = {
    entry.name: entry
    for entry in (
        BuiltIn("FeturaZoom", "fetura", "Fetura", "zoom"),
        BuiltIn("ThermoMeterCT", "thermometer", "ThermoMeter", "pyrometer"),
        BuiltIn("CometCapacitor", "comet", "Comet", "capacitor"),
        BuiltIn("HitachiKPF", "hitachi", "Hitachi", "camera"),
        BuiltIn("DigitelSPCe", "digitel", "Digitel", "pump"),
        BuiltIn("DigitelQPC", "digitel.qpc", "QPC", "pump", is_in_demo=False),
    )
}
IN_DEMO = [entry for entry in BUILT_IN.values() if entry.is_in_demo]


@functools.cache
def plug_ins() -> dict[str, PlugIn]:
    """Reads the installed packages' metadata, and imports none of them."""
    taken, found = {name.lower() for name in (SERVER_FOR_ALL, *BUILT_IN)}, {}
    for point in _entry_points(_CLASS_GROUP):
        if point.name.lower() in taken:
            text = f"The plug-in {point.value} is ignored, because {point.name} is our own name."
            print(f"Warning: {text}", file=sys.stderr)
        else:
            found[point.name] = PlugIn(point.name)
    return found


@functools.cache
def _entry_points(group: str) -> list[Any]:
    from importlib.metadata import entry_points  # A class's own executable starts without it.

    return sorted(entry_points(group=group), key=lambda point: point.name)


def _points_named(group: str, name: str) -> dict[str, Any]:
    return {each.value: each for each in _entry_points(group) if each.name.lower() == name.lower()}


class _Instruments(Mapping[str, Entry]):
    def __getitem__(self, name: str) -> Entry:
        return BUILT_IN.get(name) or plug_ins()[name]

    def __iter__(self) -> Iterator[str]:
        return iter([*BUILT_IN, *plug_ins()])

    def __len__(self) -> int:
        return len(BUILT_IN) + len(plug_ins())


INSTRUMENTS: Mapping[str, Entry] = _Instruments()
"""By the name of the Tango class."""
