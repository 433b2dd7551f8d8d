"""Records the pins that need the extras `epics` and `bluesky`. record.py says how to run it."""

import os
import shutil

from tests.epics.network import confine_to_loopback

confine_to_loopback()  # Before any EPICS library is loaded.

# ruff: noqa: E402
from device_servers.bluesky.epics import EpicsAxis, EpicsReadable
from device_servers.bluesky.tango import TangoAxis, TangoReadable
from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox
from protocols.simulation import Outage
from tests.epics.harness import Ioc
from tests.released.epics_system import add_five, describe_data_keys, describe_records
from tests.released.python_names import describe_name
from tests.released.record import DATA, RELEASE, save
from tests.released.tango_system import five_instruments

CLASSES = ("epics:EpicsAxis", "epics:EpicsReadable", "tango:TangoAxis", "tango:TangoReadable")


def change_all_that_is_kept(rigs):
    lens, capacitor = rigs["FeturaZoom"], rigs["CometCapacitor"]
    lens.pva.write("ZoomMode", "CONTINUOUS")
    lens.simulator.jams_at = 50
    lens.pva.put("ZoomPosition", 100)
    capacitor.host.begin(Outage.POWER_CYCLE, 0.1)
    for rig in (lens, capacitor):
        rig.pva.wait_for("State", "ALARM")
    rigs["ThermoMeterCT"].pva.write("LineBaudRate", 38400)
    rigs["DigitelSPCe"].pva.write("SetAddress_Address", 7)
    rigs["DigitelSPCe"].pva.write("SetAddress")


def main():
    names = [f"device_servers.bluesky.{name}" for name in CLASSES]
    save("bluesky_names", {name: describe_name(name) for name in names})
    with Ioc() as ioc:
        rigs = add_five(ioc)
        ioc.start()
        save("records", {name: describe_records(rig) for name, rig in rigs.items()})
        prefixes = {name: rig.prefix for name, rig in rigs.items()}
        save("epics_data_keys", describe_data_keys(EpicsAxis, EpicsReadable, prefixes))
        change_all_that_is_kept(rigs)
        assert ioc.stop() == 0
        shutil.copytree(ioc.folder / "lab.state", DATA / "lab.state", dirs_exist_ok=True)
    os.environ.update(TANGO_HOST="127.0.0.1:1", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox() as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        with five_instruments(sandbox, RELEASE) as (devices, _):
            names = {name: device.name() for name, device in devices.items()}
            save("tango_data_keys", describe_data_keys(TangoAxis, TangoReadable, names))


if __name__ == "__main__":
    main()
