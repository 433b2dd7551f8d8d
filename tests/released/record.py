"""Records the pins from an export of the release, and never from today's code.

Copy this folder into the export's tests/, run `python -m tests.released.record` in the export,
and copy data/ back. This file alone may use the release's internal names.
"""

import importlib
import inspect
import json
import os

import tango

from device_servers.facility.sandbox import LOOPBACK_ENDPOINT, Sandbox
from protocols import errors
from protocols.option import Option
from protocols.parameter import Parameter
from protocols.simulation import Outage
from tests.released import tango_system as system
from tests.released.pins import ANY_DEFAULT, DATA
from tests.released.python_names import (
    DRIVERS,
    describe_command,
    describe_driver,
    describe_name,
    driver_class,
    executables,
)
from tests.support.clients import wait_until

NAMES = {
    "protocols.simulation": "Fault Outage Host Host.begin Host.end Host.close Simulator "
    "Simulator.receive Simulator.power_on Simulator.send Simulator.after Simulator.did",
    "protocols.line": "Parser Scan Wire.ask Wire.command Wire.frame Wire.bad_reply",
    "protocols.codec": "Scaled",
    "protocols.driver": "Driver Driver.exchange Driver.read",
    "protocols.motor": "Motor Motor.wait",
    "protocols.option": "Option",
    "protocols.parameter": "Kind Parameter",
    "device_servers.core": "expose action configure serve",
}
# Only ever subclassed, as the frozen programs do.
BASES = ("protocols.register:Register", "device_servers.core:Instrument")
# Tests of programs/stage.py pin what leaving these arguments out means.
DEFAULTS_BY_EFFECT = ("device_servers.core:expose", "device_servers.core:action")
NUMBERED_BY_AUTO = ("protocols.line:Scan", "protocols.parameter:Kind")
CHANGED_SETTINGS = {
    "FeturaZoom": {"ZoomTime": 7, "ZoomMode": 1},
    "ThermoMeterCT": {"Emissivity": 0.8, "AveragingTime": 1.5},
    "CometCapacitor": {"Acceleration": 7},
    "HitachiKPF": {"BlackLevel": 12, "TriggerPolarityA": 1},
    "DigitelSPCe": {"DisplayUnit": 2, "CalibrationFactor": 1.25},
}


def save(name, content):
    (DATA / f"{name}.json").write_text(_as_json(content) + "\n")


def _as_json(content, indent=""):
    """A short entry takes one line."""
    line = json.dumps(content)
    if not isinstance(content, dict) or len(line) < 150:
        return line
    inner = indent + " "
    rows = [f"{inner}{json.dumps(key)}: {_as_json(each, inner)}" for key, each in content.items()]
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


def record_names():
    names = [f"{module}:{name}" for module, listed in NAMES.items() for name in listed.split()]
    names += [f"protocols.errors:{name}" for name in vars(errors) if name.endswith("Error")]
    for package, driver in DRIVERS.items():
        exported = importlib.import_module(f"protocols.{package}").__all__
        names += [f"protocols.{package}:{name}" for name in exported]
        names += [f"protocols.{package}.simulator:{driver}Simulator"]
    found = {name: describe_name(name) for name in names}
    found |= {f"device_servers.{package}:{name}": {} for name, package in system.PACKAGES.items()}
    found |= {name: {} for name in BASES}
    for name in DEFAULTS_BY_EFFECT:
        found[name] = {"signature": found[name]["signature"]}
        for argument in found[name]["signature"].values():
            if "default" in argument:
                argument["default"] = ANY_DEFAULT
    for name in NUMBERED_BY_AUTO:
        found |= {f"{name}.{member}": {} for member in found.pop(name)["members"]}
    for name in ("protocols.option:Option", "protocols.parameter:Parameter"):
        del found[name]["fields"]
    save("names", found)


def record_drivers():
    found = {}
    for package in DRIVERS:
        driver = driver_class(package)
        public = [name for name in dir(driver) if not name.startswith("_")]
        methods = [name for name in public if inspect.isroutine(getattr(driver, name))]
        values = [*driver.declared(Parameter), *(n for n in ("health", "moving") if n in public)]
        options = [name for name in driver.declared(Option) if name != "port"]
        methods = [name for name in methods if name not in (*values, *options, "port")]
        found[package] = describe_driver(package, options, methods, values)
        for value in found[package]["values"].values():
            if value["write"] != "InvalidValueError":
                del value["write"]
    save("drivers", found)


def record_server(sandbox):
    database = sandbox.database
    with system.five_instruments(sandbox) as (devices, hosts):
        save("interfaces", {name: system.describe_interface(d) for name, d in devices.items()})
        save("descriptions", {name: system.describe_description(d) for name, d in devices.items()})
        for name, device in devices.items():
            wait_until(lambda device=device: device.state() != tango.DevState.MOVING)
            for attribute, value in CHANGED_SETTINGS[name].items():
                device.write_attribute(attribute, value)
            system.serial_tango("settings", "save", device.name(), DATA / f"snapshots/{name}.toml")
        save("changed_settings", CHANGED_SETTINGS)
        save("tuning", act_as_operator(devices))
        hosts["CometCapacitor"].begin(Outage.POWER_CYCLE, 0.1)
        capacitor = devices["CometCapacitor"].name()
        wait_until(lambda: database.get_device_property(capacitor, "LatchedReset")["LatchedReset"])
    database.put_device_property(system.device_name("FeturaZoom"), {"LowMagnification": 1.04})
    names = [*map(system.device_name, devices), f"dserver/{system.SERVER}"]
    entries = {name: system.read_entries(database, name) for name in names}
    for each in entries.values():
        each["properties"].pop("Port", None)
    save("database", entries)


def act_as_operator(devices):
    """Returns the tuning that is the operator's from now on: all periods, and what was changed."""
    before = {name: system.describe_tuning(device) for name, device in devices.items()}
    pyrometer = devices["ThermoMeterCT"]
    pyrometer.stop_poll_attribute("BoxTemperature")
    pyrometer.poll_attribute("ObjectTemperature", 700)
    pyrometer.poll_attribute("Emissivity", 5000)
    for attribute in ("Gain", "ShutterPreset", "ExposureTime", "TriggerMode"):
        devices["HitachiKPF"].stop_poll_attribute(attribute)
    config = pyrometer.get_attribute_config("ObjectTemperature")
    config.alarms.max_alarm, config.alarms.min_warning = "100", "20"
    config.events.arch_event.archive_abs_change = "3"
    pyrometer.set_attribute_config(config)
    config = devices["FeturaZoom"].get_attribute_config("ZoomPosition")
    config.max_value = "800"
    devices["FeturaZoom"].set_attribute_config(config)
    found = {name: {} for name in devices}
    for name, device in devices.items():
        for attribute, now in system.describe_tuning(device).items():
            old = before[name][attribute]
            kept = {k: v for k, v in now.items() if v != old[k] or (k == "period" and v)}
            if kept:
                found[name][attribute] = kept
    return found


def main():
    record_names()
    record_drivers()
    save("command_line", {"executables": list(executables()), "serial-tango": describe_command()})
    os.environ.update(TANGO_HOST="127.0.0.1:1", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox() as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        record_server(sandbox)
        system.serial_tango("register", DATA / "lab.toml", "--write")
        save("filed_lab", system.describe_filed_lab(sandbox.database))
        dsconfig = system.serial_tango("register", DATA / "lab.toml", "--dsconfig")
        save("dsconfig", json.loads(dsconfig))


if __name__ == "__main__":
    main()
