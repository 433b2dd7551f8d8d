"""The instruments that we serve: our own, and plug-ins, which other installed packages provide.

All are named by text, so that a process imports only what it uses.
"""

import functools
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from protocols.errors import ConfigurationError

if TYPE_CHECKING:
    from device_servers.core import Instrument
    from protocols.simulation import Simulator

SERVER_FOR_ALL = "SerialInstruments"
_CLASS_GROUP = "serial_tango.instruments"
_SIMULATOR_GROUP = "serial_tango.simulators"


@dataclass(frozen=True)
class BuiltIn:
    name: str
    """The Tango class, in `device_servers.<package>`, and its executable."""
    package: str
    simulator: str
    """The class in `protocols.<package>.simulator`."""
    demo_device: str

    @property
    def short_name(self) -> str:
        """For a part of a device's name."""
        return self.demo_device.split("/")[1]

    @property
    def device_class(self) -> "type[Instrument[Any]]":
        return pkgutil.resolve_name(f"device_servers.{self.package}:{self.name}")  # type: ignore[no-any-return]

    def new_simulator(self, **arguments: Any) -> "Simulator":
        simulator = pkgutil.resolve_name(f"protocols.{self.package}.simulator:{self.simulator}")
        return simulator(**arguments)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class PlugIn:
    """Whatever is wrong with it shows when it is used, as a ConfigurationError."""

    name: str

    @property
    def short_name(self) -> str:
        return self.name.lower()

    @functools.cached_property
    def device_class(self) -> "type[Instrument[Any]]":
        from device_servers.core import Instrument

        found = self._load(_CLASS_GROUP)
        if not (isinstance(found, type) and issubclass(found, Instrument)):
            raise self._unusable(f"{found!a} is not a subclass of device_servers.core.Instrument.")
        if not hasattr(found, "driver_class"):
            raise self._unusable("its class has no driver_class.")
        if found.__name__ != self.name:
            raise self._unusable(f"the entry point must have its class's name, {found.__name__}.")
        return found

    def new_simulator(self, **arguments: Any) -> "Simulator":
        return self._load(_SIMULATOR_GROUP)(**arguments)  # type: ignore[no-any-return]

    def _load(self, group: str) -> Any:
        points = {p.value: p for p in _entry_points(group) if p.name.lower() == self.name.lower()}
        if not points:
            raise ConfigurationError(f"{self.name} has no entry point in the group {group}.")
        if len(points) > 1:
            raise self._unusable(f"{' and '.join(sorted(points))} both claim that name.")
        ((value, point),) = points.items()
        try:
            return point.load()
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise self._unusable(f"importing {value} failed with {cause}") from error

    def _unusable(self, cause: str) -> ConfigurationError:
        return ConfigurationError(f"The plug-in {self.name} cannot be used: {cause}")


Entry = BuiltIn | PlugIn

BUILT_IN = {
    entry.name: entry
    for entry in (
        BuiltIn("FeturaZoom", "fetura", "FeturaSimulator", "demo/zoom/1"),
        BuiltIn("ThermoMeterCT", "thermometer", "ThermoMeterSimulator", "demo/pyrometer/1"),
        BuiltIn("CometCapacitor", "comet", "CometSimulator", "demo/capacitor/1"),
        BuiltIn("HitachiKPF", "hitachi", "HitachiSimulator", "demo/camera/1"),
        BuiltIn("DigitelSPCe", "digitel", "DigitelSimulator", "demo/pump/1"),
    )
}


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


class _Instruments(Mapping[str, Entry]):
    def __getitem__(self, name: str) -> Entry:
        return BUILT_IN.get(name) or plug_ins()[name]

    def __iter__(self) -> Iterator[str]:
        return iter([*BUILT_IN, *plug_ins()])

    def __len__(self) -> int:
        return len(BUILT_IN) + len(plug_ins())


INSTRUMENTS: Mapping[str, Entry] = _Instruments()
"""By the name of the Tango class."""
