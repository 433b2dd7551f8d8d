import re
import socket
from pathlib import Path

import pytest
import tango

from device_servers.lab.reader import read_lab
from device_servers.tango_db.plan import make_plan
from tests.profiles import profile_of
from tests.support import wait_for_state
from tests.support.commands import background, cli
from tests.support.registration import check_register_through_a_server_life

EXAMPLE = Path(__file__).parents[3] / "deploy" / "lab.toml"


def example_named(name, folder, *replacements):
    text = EXAMPLE.read_text().replace('/lab"', f'/{name}"').replace('"lab/', f'"{name}/')
    own_ports = ("moxa-3", f"{name}.invalid"), ("serial-tango/", f"serial-tango/{name}-")
    for old, new in (("furnace_temperature", f"{name}_alias"), *own_ports, *replacements):
        text = text.replace(old, new)
    (folder / "lab.toml").write_text(text)
    return folder / "lab.toml"


def test_register_before_and_while_the_server_runs(lab, sandbox, tmp_path):
    def start(server):
        lab.callback(sandbox.stop, sandbox.start_server(server))

    host = lab.host(profile_of("ThermoMeterCT").simulator())
    check_register_through_a_server_life(tmp_path / "lab.toml", "life", host, start)


@pytest.mark.parametrize("left_exported", [False, True])
def test_a_server_with_a_starter_host_starts(lab, sandbox, tmp_path, left_exported):
    name = f"hosted{left_exported:d}"
    server, file = f"SerialInstruments/{name}", example_named(name, tmp_path)
    zoom = lab.host(profile_of("FeturaZoom").simulator())
    text = re.sub(r"\w+://\w+.invalid:", "/dev/serial-tango/", file.read_text())
    text = text.replace(f"/dev/serial-tango/{name}-zoom", zoom.url)
    file.write_text(text.replace("/dev/serial-tango", str(tmp_path)))
    cli("register", file, "--write")
    if left_exported:
        info = tango.DbDevExportInfo()
        info.name, info.host = f"dserver/{server}", "lab-control"
        info.ior, info.version, info.pid = "nada", "0", 0
        sandbox.database.export_device(info)
        mended = cli("register", file, "--write")
        assert mended == f"{server}: mark it as stopped, so that it can start\n1 change made.\n"
    assert server in sandbox.database.get_host_server_list("lab-control").value_string
    assert cli("register", file) == "Nothing to do.\n"
    lab.callback(sandbox.stop, sandbox.start_server(server))
    wait_for_state(tango.DeviceProxy(f"{name}/microscope/zoom"), "ON")
    assert "stopped" not in cli("register", file)


@pytest.mark.slow
def test_a_run_cut_short_anywhere_is_completed_by_the_next(sandbox, tmp_path):
    count = len(make_plan(read_lab(example_named("whole", tmp_path)), sandbox.database).changes)
    assert count > 15
    for cut in range(count):
        file = example_named(f"cut{cut}", tmp_path)
        for change in make_plan(read_lab(file), sandbox.database).changes[:cut]:
            change.apply()
        assert f"{count - cut} change" in cli("register", file, "--write")
        assert cli("register", file) == "Nothing to do.\n"
        info = sandbox.database.get_server_info(f"SerialInstruments/cut{cut}")
        assert (info.host, info.level, info.mode) == ("lab-control", 2, 1)
        sandbox.database.delete_server(info.name)  # Each device slows the check of ports.


def test_nothing_is_taken_over_and_then_nothing_is_written(sandbox, tmp_path):
    sandbox.register("Other/x", "taken/vacuum/pump", "Other", {})
    sandbox.register("SerialInstruments/taken", "taken/rf/capacitor", "FeturaZoom", {})
    sandbox.database.put_device_alias("taken/vacuum/pump", "taken_alias")
    output = cli("register", example_named("taken", tmp_path), "--write", status=2)
    assert "taken/vacuum/pump is already a Other of Other/x" in output
    assert "taken/rf/capacitor is already a FeturaZoom" in output
    assert "taken_alias belongs to taken/vacuum/pump" in output
    assert not sandbox.database.get_device_property("taken/microscope/zoom", "Port")["Port"]


def test_a_limit_that_crosses_an_operators_is_refused(sandbox, tmp_path):
    limits = {"ObjectTemperature": {"min_alarm": ["1000"]}}
    sandbox.database.put_device_attribute_property("crossed/furnace/pyrometer", limits)
    output = cli("register", example_named("crossed", tmp_path), "--write", status=2)
    assert "min_alarm (1000) must be below" in output


def test_a_renamed_device_clashes_until_the_old_one_is_pruned(sandbox, tmp_path):
    database, old, new = sandbox.database, "old/rf/capacitor", "old/rf/tuner"
    keys = ('class = "CometCapacitor"', 'class = "CometCapacitor"\nalias = "old_c"')
    cli("register", example_named("old", tmp_path, keys), "--write")
    database.put_device_property(old, {"LatchedReset": ["Power cut"]})
    file = example_named("old", tmp_path, keys, (old, new))
    assert f"{new} and {old} share" in cli("register", file, "--write", status=2)
    assert f"{old}: delete the whole device" in cli("register", file, "--prune")
    assert database.get_device_from_alias("old_c") == old
    cli("register", file, "--prune", "--write")
    assert database.get_device_from_alias("old_c") == new
    assert list(database.get_device_property(new, "LatchedReset")["LatchedReset"]) == ["Power cut"]
    assert cli("register", file) == "Nothing to do.\n"

    standby = example_named("standby", tmp_path, ("standby.invalid", "old.invalid"))
    assert f"Warning: standby/rf/capacitor and {new} use" in cli("register", standby)


def test_what_the_file_has_lost_is_listed_and_pruned_only_on_request(sandbox, tmp_path):
    def held():
        return cli("export", "lost/*")

    pump, described = "lost/vacuum/pump", 'class = "DigitelSPCe"\ndescription = "Ofen s\xfcd"'
    file = example_named("lost", tmp_path, ('class = "DigitelSPCe"', described))
    cli("register", file, "--write")
    sandbox.database.put_device_property(
        "lost/microscope/zoom", {"DoubtedPosition": 5, "Note": "x"}
    )
    before = held()
    assert 'description = "Ofen s\xfcd"' in before
    lost = r"(?m)^(alias|description|polling|attributes.Pressure) .*|, Low[^}]*|.*camera.*\n.*\n.*"
    file.write_text(re.sub(lost, "", file.read_text()))
    listed = cli("register", file, "--write")
    assert f"{pump}: not in the file: Pressure: max_alarm 0.0001" in listed
    assert listed.count("not in the file: ") == 8
    assert "8 changes to make" in cli("register", file, "--prune")
    assert held() == before
    cli("register", file, "--prune", "--write")
    assert cli("register", file) == "Nothing to do.\n"
    gone = ["camera", "Ofen", "alias", "polling", "Pressure", "LowMagnification"]
    assert [each for each in gone if each in held()] == []
    assert all(each in held() for each in ("DoubtedPosition", "Note", "max_alarm = 900"))


def test_too_much_polling_is_a_warning(sandbox, tmp_path):
    assert "Warning" not in cli("register", example_named("calm", tmp_path))
    file = example_named("busy", tmp_path, ("ObjectTemperature = 100", "ObjectTemperature = 5"))
    assert "of the time of socket://busy.invalid:4001" in cli("register", file)


@pytest.mark.parametrize("accepts", [False, True])
def test_no_database_is_one_line(accepts):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if accepts:
            mute.listen()
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        with background("register", EXAMPLE, TANGO_HOST=address) as command:
            output = command.communicate(timeout=30)
    assert output == ("", f"No Tango database answers at TANGO_HOST={address}.\n")
    assert command.returncode == 2
