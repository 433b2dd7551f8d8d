"""Records the latest release's pins from an export of it, and never from today's code.

Put this folder in place of the export's tests/released, and run there:

    python -m tests.released.record
    tests/epics/isolated python -m tests.released.record_epics

Then copy the release's folder in data/ back. Only the recorders may use internal names.
An earlier release was recorded by this file as it stood in the commit that added its data.
"""

import importlib
import inspect
import json
import os
import tempfile
from pathlib import Path

import tango

from device_servers.testing.clients import wait_until
from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox
from protocols import errors
from protocols.command import commands_of
from protocols.option import Option
from protocols.parameter import Parameter
from protocols.simulation import Host, Outage
from tests.released import tango_system as system
from tests.released.pins import ANY_DEFAULT, FIRST
from tests.released.pins import SECOND as RELEASE
from tests.released.python_names import (
    DRIVERS,
    describe_command,
    describe_driver,
    describe_name,
    driver_class,
    executables,
    new_simulator,
)

DATA = RELEASE.data
NAMES = {
    "protocols.simulation": "Fault Outage Manners Host Host.begin Host.end Host.close Simulator "
    "Simulator.receive Simulator.power_on Simulator.send Simulator.after Simulator.did",
    "protocols.line": "Parser Scan Wire.ask Wire.command Wire.frame Wire.bad_reply",
    "protocols.codec": "Scaled number Decades",
    "protocols.command": "command Argument in_steps",
    "protocols.live": "Live Live.watch Live.unwatch Live.read Live.write Live.call Live.complete "
    "Live.start Live.close Listener.on_sample Listener.on_health Listener.on_options "
    "Sample Quality",
    "protocols.unanswered": "Unanswered",
    "protocols.driver": "Driver Driver.exchange Driver.read",
    "protocols.motor": "Motor Motor.wait",
    "protocols.option": "Option",
    "protocols.parameter": "Kind Parameter Presets",
    "device_servers.core": "expose action configure serve",
}
# Only ever subclassed, as the frozen programs do.
BASES = (
    "protocols.register:Register",
    "protocols.register:ChannelRegister",
    "device_servers.core:Instrument",
)
# The docs give these no other arguments or fields.
DOCUMENTED = {
    "protocols.live:Live": {"signature": "driver listeners"},
    "protocols.live:Live.start": {"signature": ""},
    "protocols.live:Sample": {"fields": "value quality error time target"},
}
# Tests of programs/stage.py pin what leaving these arguments out means.
DEFAULTS_BY_EFFECT = ("device_servers.core:expose", "device_servers.core:action")
NUMBERED_BY_AUTO = ("protocols.line:Scan", "protocols.parameter:Kind", "protocols.live:Quality")
CHANGED_SETTINGS = {
    "FeturaZoom": {"ZoomTime": 7},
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
    for name in ("option:Option", "parameter:Parameter", "parameter:Presets", "command:Argument"):
        del found[f"protocols.{name}"]["fields"]
    for name, parts in DOCUMENTED.items():
        found[name] = {
            part: {key: found[name][part][key] for key in keys.split()}
            for part, keys in parts.items()
        }
    found["protocols.simulation:Manners"] = {}  # test_names.py makes one as the docs do.
    found["protocols.simulation:Host"]["signature"]["manners"]["default"] = ANY_DEFAULT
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
        # The base classes have public methods for the front ends, which no page offers.
        offered = {*commands_of(driver), *FIRST.pinned("drivers")[package]["methods"]}
        methods = [name for name in methods if name in offered]
        found[package] = describe_driver(package, options, methods, values)
        for value in found[package]["values"].values():
            if value["write"] != "InvalidValueError":
                del value["write"]
    save("drivers", found)


def record_server(sandbox):
    database, zoom = sandbox.database, system.device_name(RELEASE, "FeturaZoom")
    sandbox.register(system.server_name(RELEASE), zoom, "FeturaZoom", {"LowMagnification": 1.04})
    (DATA / "snapshots").mkdir(exist_ok=True)
    with system.five_instruments(sandbox, RELEASE) as (devices, hosts):
        save("interfaces", {name: system.describe_interface(d) for name, d in devices.items()})
        texts = {name: device.Describe() for name, device in devices.items()}
        save("descriptions", {name: system.describe_description(t) for name, t in texts.items()})
        save("ranges", system.describe_ranges(devices))
        lens = devices["FeturaZoom"]
        lens.ZoomMode = "CONTINUOUS"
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
        hosts["FeturaZoom"].simulators[0].jams_at = 50
        lens.ZoomPosition = 100
        wait_until(lambda: database.get_device_property(zoom, "DoubtedPosition")["DoubtedPosition"])
    names = [system.device_name(RELEASE, name) for name in devices]
    names.append(f"dserver/{system.server_name(RELEASE)}")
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


def record_export(sandbox):
    """The first release's lab, with what a file or an operator could add to it since."""
    filed, database = f"filed{RELEASE.suffix}", sandbox.database
    text = (FIRST.data / "lab.toml").read_text().replace("filed", filed)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "lab.toml")).write_text(text)
        system.serial_tango("register", file, "--write")
    pyrometer = f"{filed}/furnace/pyrometer"
    limits = {"Emissivity": {"min_value": ["0.2"], "max_value": ["0.99"]}}
    database.put_device_attribute_property(pyrometer, limits)
    database.put_device_property(pyrometer, {"Note": "Left out, with a comment"})
    (DATA / "lab.toml").write_text(system.serial_tango("export", f"{filed}/*"))


def record_recordings():
    (DATA / "recordings").mkdir(exist_ok=True)
    for name, options, flags in (
        ("FeturaZoom", {}, ()),
        ("DigitelSPCe", {"dialect": "telnet"}, ("--property", "Dialect=telnet")),
    ):
        file = DATA / "recordings" / f"{name}.txt"
        with Host(new_simulator(system.PACKAGES[name], **options), tcp_port=0) as host:
            system.serial_tango("probe", name, host.url, "--record", file, "--yes", *flags)


def main():
    DATA.mkdir(exist_ok=True)
    record_recordings()
    record_names()
    record_drivers()
    save("command_line", {"executables": list(executables()), "serial-tango": describe_command()})
    os.environ.update(TANGO_HOST="127.0.0.1:1", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox() as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        record_server(sandbox)
        record_export(sandbox)
    with Sandbox() as sandbox:  # An empty database, for the exported file alone.
        os.environ["TANGO_HOST"] = sandbox.tango_host
        system.serial_tango("register", DATA / "lab.toml", "--write")
        save("filed_lab", system.describe_filed_lab(sandbox.database, RELEASE))
        dsconfig = system.serial_tango("register", DATA / "lab.toml", "--dsconfig")
        save("dsconfig", json.loads(dsconfig))


if __name__ == "__main__":
    main()
