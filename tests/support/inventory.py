"""Checks of `status`, `export` and `remove` that hold on either kind of database."""

import os
import re
import subprocess
import tomllib

import psutil
import tango
from typer.testing import CliRunner

from device_servers.cli.main import app
from device_servers.testing.clients import wait_for_state
from device_servers.tools.sandbox import Sandbox
from tests.profiles import profile_of
from tests.support.commands import COMMAND, cli


def printed(*arguments):
    """Standard output and standard error."""
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout, result.stderr


def tuning_of(device):
    """All that the device says of its attributes' configuration and polling."""
    return {
        each.name: (str(each), device.get_attribute_poll_period(each.name))
        for each in device.attribute_list_query_ex()
    }


def check_export_and_remove(lab, file):
    database, ports = lab.database, {}
    for class_name in ("ThermoMeterCT", "CometCapacitor"):
        ports[class_name] = lab.host(profile_of(class_name).simulator()).url
    name = lab.add("ThermoMeterCT", port=ports["ThermoMeterCT"], Timeout=" 0.30", ReadOnly="False")
    other = lab.add("CometCapacitor", Port=ports["CometCapacitor"], LatchedReset="Power cut")
    pyrometer, _ = lab.start()
    domain = name.partition("/")[0]
    alias, pattern = f"{domain}_furnace", f"{domain.upper()}/*"
    database.put_device_alias(name, alias)
    database.put_device_property(other, {"Note": ['a"\n[devices]', "b"]})
    database.put_attribute_alias(f"{other}/Capacitance", f"{domain}_c")
    database.put_device_attribute_property(other, {"Capacitance": {"abs_change": ["-1", "2"]}})
    starter = tango.DbServerInfo()
    starter.name, starter.mode, starter.level = lab.server, 1, 3
    starter.host = database.get_device_info(name).host
    database.put_server_info(starter)
    pyrometer.poll_attribute("ObjectTemperature", 350)
    pyrometer.poll_attribute("State", 900)
    pyrometer.stop_poll_attribute("HeadTemperature")
    config = pyrometer.get_attribute_config("Emissivity")
    config.max_value, config.alarms.min_alarm = "0.99", "0.123456789"
    config.events.arch_event.archive_period = "7000"
    pyrometer.set_attribute_config(config)
    tuned = tuning_of(pyrometer)

    text, warnings = printed("export", pattern)
    content = tomllib.loads(text)
    assert content["servers"] == {lab.server: {"host": starter.host, "level": 3}}
    assert content["devices"][name] == {
        "class": "ThermoMeterCT",
        "server": lab.server,
        "alias": alias,
        "properties": {"Port": ports["ThermoMeterCT"], "Timeout": "0.30", "ReadOnly": "False"},
        "polling": {"ObjectTemperature": 350, "HeadTemperature": 0, "State": 900},
        "attributes": {
            "Emissivity": {"max_value": 0.99, "min_alarm": 0.123456789, "archive_period": 7000}
        },
    }
    assert content["devices"][other]["properties"] == {"Port": ports["CometCapacitor"]}
    left_out = ['LatchedReset = "Power cut"', "Note = [", 'abs_change = ["-1", "2"]', f"{domain}_c"]
    assert [each for each in left_out if each not in text or each not in warnings] == []
    assert warnings.count("\n") == len(left_out)
    file.write_text(text)
    assert cli("register", file) == "Nothing to do.\n"

    with Sandbox() as empty:
        run = {"env": os.environ | {"TANGO_HOST": empty.tango_host}, "text": True}
        subprocess.check_output([*COMMAND, "register", file, "--write"], **run)
        assert tomllib.loads(subprocess.check_output([*COMMAND, "export"], **run)) == content

    assert f"Did you mean {name}?" in cli("remove", f"{name}1", status=2)
    assert "not one of our devices" in cli("remove", pattern, status=2)
    assert "not one of our devices" in cli("remove", "sys/database/2", status=2)
    shown, remarks = printed("remove", other)
    assert "--write" in remarks
    assert all(each in shown for each in left_out)
    assert printed("export", pattern)[0] == text

    way_back, remarks = printed("remove", alias, "--write")
    assert f"Restart {lab.server}" in remarks
    assert list(tomllib.loads(printed("export", pattern)[0])["devices"]) == [other]
    assert lab.stop() == 0
    assert not list(database.get_device_property_list(name, "*"))
    file.write_text(way_back)
    cli("register", file, "--write")
    assert printed("export", pattern)[0] == text
    file.write_text(text)
    assert cli("register", file) == "Nothing to do.\n"
    assert tuning_of(lab.start()[0]) == tuned

    # In SQL, an underscore stands for any character.
    gone, twin = f"{domain}/a_b/1", f"{domain}/axb/1"
    for each in (gone, twin):
        lab.sandbox.register(f"FeturaZoom/{domain}", each, "FeturaZoom", {"Port": f"/dev/{each}"})
    before = printed("export", twin)
    assert twin not in printed("remove", gone, "--write")[0]
    assert printed("export", twin) == before
    assert "has no device left" in printed("remove", twin, "--write")[1]


def check_status(lab):
    sandbox = lab.sandbox
    good = lab.add("FeturaZoom", Port=lab.host(profile_of("FeturaZoom").simulator()).url)
    unplugged, faulty = lab.add("FeturaZoom", Port="/dev/null/none"), lab.add("FeturaZoom")
    wait_for_state(lab.start()[0], "ON")
    domain = good.partition("/")[0]
    for name in ("hung", "stopped"):
        sandbox.register(f"DigitelSPCe/{domain}{name}", f"{domain}/{name}/1", "DigitelSPCe", {})
    hung = sandbox.start_server(f"DigitelSPCe/{domain}hung")
    lab.callback(sandbox.stop, hung)
    lab.callback(psutil.Process(hung.pid).resume)
    psutil.Process(hung.pid).suspend()

    header, *lines = cli("status", f"{domain}/*", status=1).splitlines()
    assert re.split("  +", header) == ["Device", "State", "For", "Reading", "Line load", "Status"]
    rows = {cells[0]: cells[1:] for cells in (re.split("  +", line) for line in lines)}
    assert len(rows) == 5
    held = {name: cells.pop(1) for name, cells in rows.items()}
    assert re.fullmatch(r"[\d.]+ s", held[faulty])
    assert held[f"{domain}/hung/1"] == "-"
    assert rows[good][0] == "ON"
    assert re.match(r"\d", rows[good][1])
    assert re.fullmatch(r"\d+ %", rows[good][2])
    assert rows[unplugged][:2] == ["UNKNOWN", "-"]
    assert "/dev/null/none" in rows[unplugged][3]
    assert rows[faulty][0] == "FAULT"
    assert rows[f"{domain}/hung/1"][::3] == [
        "UNKNOWN",
        f"Its server DigitelSPCe/{domain}hung does not answer.",
    ]
    assert f"Start or restart DigitelSPCe/{domain}stopped" in rows[f"{domain}/stopped/1"][3]
    lab.database.put_device_property(good, {"description": ["Left", "lens"]})
    assert re.search(f"{good}  Left lens  +ON", cli("status", good))
    assert "None of our devices matches" in cli("status", "no/such/*", status=2)
    assert "Port is not set" in cli("export", faulty, status=1)
