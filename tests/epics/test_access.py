"""Who may put, and the log of who has."""

import getpass
import json
import socket
import time

import pytest

from device_servers.client import pending
from device_servers.client.history import recall
from device_servers.client.ioc import IocClient
from protocols.errors import NotAllowedError
from tests.epics.clients import PutRefusedError, run_base
from tests.epics.harness import both_protocols
from tests.support import wait_until
from tests.support.commands import cli

USER = getpass.getuser()


def written(ioc, rules):
    (file := ioc.folder / "site.acf").write_text(rules, encoding="utf-8")
    return file


def events(rig, words):
    rig.pva.put("Refresh", "History")
    return [each for each in json.loads(rig.pva["History"])["events"] if words in each["text"]]


@pytest.fixture(scope="module")
def rigs(module_ioc):
    """Under the example's rules, with us as an operator."""
    rigs = module_ioc.add("DigitelSPCe"), module_ioc.add("CometCapacitor", LatestTargetWins=True)
    rules = cli("example", "site.acf").replace("{ operator }", f'{{ "{USER}" }}')
    rules = rules.replace("localhost", f'"{socket.gethostname()}"')
    module_ioc.start("--access", written(module_ioc, rules))
    return rigs


def test_an_operator_can_neither_switch_off_nor_set_a_limit(rigs):
    pump, _ = rigs
    for name in ("Off", "PumpSize", "ConfigureSetpoint_On", "Pressure.HIHI", "DisplayUnit.ASG"):
        assert "Write access denied" in run_base("caput", pump.prefix + name, 1)
        with pytest.raises(PutRefusedError, match="not permitted"):
            pump.pva.put(name, 1)
    with pytest.raises(NotAllowedError, match=f"no write access to {pump.prefix}Off"):
        pending.call(IocClient(pump.prefix), "Off").wait()
    assert (list(pump.simulator.actions), pump.ca["Pressure.HIHI"]) == ([], 0)
    assert not events(pump, "Off")


@pytest.mark.parametrize(("protocol", "unit"), [("ca", "PASCAL"), ("pva", "TORR")])
def test_a_put_is_logged_once_with_user_and_host(rigs, module_ioc, protocol, unit):
    pump, _ = rigs
    pump.over(protocol).write("DisplayUnit", unit)
    client = f"{USER}@{socket.gethostname() if protocol == 'ca' else '127.0.0.1'}"
    assert [each["client"] for each in events(pump, f"DisplayUnit {unit}")] == [client]
    module_ioc.wait_for_log(f"{pump.name} DisplayUnit {unit}: done. (from {client})")


@both_protocols
def test_a_put_that_is_held_back_keeps_its_sender(rigs, protocol):
    _, capacitor = rigs
    capacitor.simulator.max_steps_per_second = 1000
    first, second = (1500, 1510) if protocol == "ca" else (500, 510)
    capacitor.pva.put("StepPosition", first, wait=False)
    capacitor.over(protocol).write("StepPosition", second)
    logged = events(capacitor, f"StepPosition {second}")
    assert {each["client"].partition("@")[0] for each in logged} == {USER}


def test_other_groups_fall_back_on_default_and_our_client_still_reads(ioc):
    meter = ioc.add("ThermoMeterCT")
    ioc.start("--access", written(ioc, "ASG(DEFAULT) { RULE(1, READ) }"))
    ioc.wait_for_log("follow DEFAULT: OPERATION, DANGEROUS, TUNING, REFRESH.")
    with pytest.raises(PutRefusedError):
        meter.pva.put("Refresh", "Emissivity")
    client = IocClient(meter.prefix)
    wait_until(lambda: client.read(["Emissivity"])[0].value == meter.truth("Emissivity"))
    with pytest.raises(NotAllowedError):
        pending.write(client, "Emissivity", 0.5).wait()
    assert not meter.simulator.actions
    started = json.loads(meter.pva["History"])["events"][0]["time"]
    wait_until(lambda: time.time() > json.loads(meter.pva["History"])["now"] + 2)
    recalled = recall(client.history)
    assert (recalled.events[0].time, recalled.remarks) == (started, [])


def test_a_file_from_another_system_keeps_all_its_groups(ioc):
    pump = ioc.add("DigitelSPCe")
    lines = [
        "\ufeffASG(DEFAULT) { RULE(1, WRITE) }",
        "# Not for operators (they ring {",
        'UAG("night (shift)") { "a}b", "c#d" }',
        'ASG( "DANGEROUS" ) { RULE(1, READ) }',
    ]
    ioc.start("--access", written(ioc, "\r".join(lines)))
    ioc.wait_for_log("follow DEFAULT: OPERATION, TUNING, REFRESH.")
    assert "Write access denied" in run_base("caput", pump.prefix + "Off", 1)
    pump.ca.write("DisplayUnit", "TORR")


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (None, "Cannot read the access file"),
        ("", "has no group"),
        ("# ASG(DEFAULT) { RULE(1, READ) }", "has no group"),
        ("ASG(DEFAULT) { RULE(1, WRITE) }\nasg(DANGEROUS) { RULE(1, READ) }", "line 2 has asg"),
        ("ASG(DEFAULT) { RULE(1, WRITE) ", "is malformed"),
        ("ASG(DEFAULT) { RULE(1, WRITE) { UAG(nobody) } }", "is malformed"),
    ],
)
def test_a_bad_file_stops_the_start(ioc, rules, words):
    ioc.add("DigitelSPCe")
    file = ioc.folder / "absent.acf" if rules is None else written(ioc, rules)
    assert words in ioc.refusal("--access", file)
