"""The instruments that we serve. Named by text, so that a process imports only what it uses."""

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from device_servers.core import Instrument
    from protocols.simulation import Simulator

SERVER_FOR_ALL = "SerialInstruments"


@dataclass(frozen=True)
class Entry:
    name: str
    """The Tango class, in `device_servers.<package>`, and its executable."""
    package: str
    simulator: str
    """The class in `protocols.<package>.simulator`."""
    demo_device: str

    @property
    def device_class(self) -> "type[Instrument[Any]]":
        return pkgutil.resolve_name(f"device_servers.{self.package}:{self.name}")  # type: ignore[no-any-return]

    def new_simulator(self, **arguments: Any) -> "Simulator":
        simulator = pkgutil.resolve_name(f"protocols.{self.package}.simulator:{self.simulator}")
        return simulator(**arguments)  # type: ignore[no-any-return]


INSTRUMENTS = {
    entry.name: entry
    for entry in (
        Entry("FeturaZoom", "fetura", "FeturaSimulator", "demo/zoom/1"),
        Entry("ThermoMeterCT", "thermometer", "ThermoMeterSimulator", "demo/pyrometer/1"),
        Entry("CometCapacitor", "comet", "CometSimulator", "demo/capacitor/1"),
        Entry("HitachiKPF", "hitachi", "HitachiSimulator", "demo/camera/1"),
        Entry("DigitelSPCe", "digitel", "DigitelSimulator", "demo/pump/1"),
    )
}
