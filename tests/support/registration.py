"""Checks of `register` that hold on the embedded database and on a facility's alike."""

import json
import time

import tango

from device_servers.registry import INSTRUMENTS
from device_servers.testing.clients import wait_for_state, wait_until
from tests.profiles import profile_of
from tests.support.commands import cli

LAB = """
server = "SerialInstruments/{name}"
[devices."{name}/furnace/pyrometer"]
class = "ThermoMeterCT"
alias = "{name}_furnace"
properties = {{ Port = "{port}", Timeout = {timeout} }}
polling = {{ ObjectTemperature = {period}, HeadTemperature = 0 }}
attributes.ObjectTemperature = {{ max_alarm = {limit}, event_period = 500 }}
"""


def check_register_through_a_server_life(file, name, host, start_server):
    def register(*options, period=400, limit=900, timeout=0.2):
        file.write_text(
            LAB.format(name=name, port=host.url, period=period, limit=limit, timeout=timeout)
        )
        return cli("register", file, *options)

    def reads_per_second(count):
        requests = host.simulators[0].requests
        wanted, started = requests[request] + count, time.monotonic()
        wait_until(lambda: requests[request] >= wanted)
        return count / (time.monotonic() - started)

    request, database = profile_of("ThermoMeterCT").request, tango.Database()
    assert "add as ThermoMeterCT" in register()
    assert f"SerialInstruments/{name}" not in database.get_server_list("*").value_string
    assert "changes made" in register("--write")
    assert register("--write") == "Nothing to do.\n"

    start_server(f"SerialInstruments/{name}")
    device = tango.DeviceProxy(f"{name}_furnace")
    wait_for_state(device, "ON")
    periods = [
        device.get_attribute_poll_period(f"{n}Temperature") for n in ("Object", "Head", "Box")
    ]
    default = INSTRUMENTS["ThermoMeterCT"].catalog.attributes["BoxTemperature"].poll_ms
    assert periods == [400, 0, default]
    config = device.get_attribute_config("ObjectTemperature")
    assert (config.alarms.max_alarm, config.events.per_event.period) == ("900", "500")

    config.alarms.min_alarm = "-20"  # An operator's tuning.
    device.set_attribute_config(config)
    device.poll_attribute("Transmission", 7000)
    tuning = register()
    assert tuning.count("not in the file: ") == 2
    assert "change" not in tuning

    slow = reads_per_second(3)
    assert "poll ObjectTemperature: 400 ms -> 50 ms" in register(period=50)
    assert device.get_attribute_poll_period("ObjectTemperature") == 400
    assert "To take effect" not in register("--write", period=50, limit=950.125)
    assert reads_per_second(20) > 3 * slow
    assert register(period=50, limit=950.125) == tuning
    alarms = device.get_attribute_config("ObjectTemperature").alarms
    assert (alarms.min_alarm, alarms.max_alarm) == ("-20", "950.125")
    assert device.get_attribute_poll_period("Transmission") == 7000

    assert f"Run Init on {name}/furnace/pyrometer" in register("--write", timeout=0.3)

    default = device.get_attribute_config("ObjectTemperature").events.arch_event.archive_abs_change
    config = device.get_attribute_config("ObjectTemperature")
    config.events.arch_event.archive_abs_change = "7"
    device.set_attribute_config(config)
    database.put_device_property(device.dev_name(), {"ReadOnly": ["true"]})
    device.Init()
    assert "Emissivity" in json.loads(device.Describe())["refused"]
    assert "Run Init" in register("--prune", "--write", timeout=0.3)
    config = device.get_attribute_config("ObjectTemperature")
    assert (config.alarms.min_alarm, config.alarms.max_alarm) == ("Not specified", "900")
    assert config.events.arch_event.archive_abs_change == default
    assert not device.is_attribute_polled("Transmission")
    assert register(timeout=0.3) == "Nothing to do.\n"
    device.Init()
    assert "refused" not in json.loads(device.Describe())
