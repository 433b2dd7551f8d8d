"""The site's own records, the IOC's health, lists and screens."""

import subprocess
from importlib.metadata import version
from xml.etree import ElementTree

import psutil
import pytest

from device_servers.registry import INSTRUMENTS
from tests.epics.clients import run_base
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.blocks import take_blocks
from tests.support.commands import COMMAND, cli

EAGER = """
record(bo, "SITE:Pini") { field(PINI, YES) field(VAL, 1) field(OUT, "$(P)Off PP") }
record(calcout, "SITE:First") {
    field(INPA, "$(P)CalibrationFactor_RBV CP") field(CALC, "A>0")
    field(OOPT, "Transition To Non-zero") field(OUT, "$(P)Off PP")
}
record(calcout, "SITE:Interlock") {
    field(INPA, "$(P)Pressure CP") field(CALC, "A>1e-4") field(OOPT, "Transition To Non-zero")
    field(OUT, "$(P)Off PP")
}
record("*", "$(P)PumpSize") { field(PINI, YES) field(VAL, 20) }
record(ai, "SITE:Soft") { field(HIHI, 5) field(HHSV, MAJOR) }
record(stringin, "SITE:Note") {}
record(bo, "SITE:On") { field(OUT, "$(P)On PP") }
"""


@pytest.fixture(scope="module")
def site(module_ioc):
    """The rigs by class, and the IOC's options."""
    rigs = {name: module_ioc.add(name, **profile_of(name).properties) for name in INSTRUMENTS}
    options = ["--name", "IOC1"]
    for name, text in (("eager", EAGER), ("page", *take_blocks("docs/epics.md", "text", "calc"))):
        (file := module_ioc.folder / f"{name}.db").write_text(text)
        options += ["--db", f"{file},P={rigs['DigitelSPCe'].prefix},UNUSED=1"]
    module_ioc.start(*options)
    module_ioc.wait_for_log("The start is over")
    return rigs, options


def listed(ioc, *options):
    command = [*COMMAND, "ioc", ioc.file, "--list", *options]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def test_the_sites_records_send_nothing_at_start_but_act_later(site, module_ioc):
    pump = site[0]["DigitelSPCe"]
    assert not pump.simulator.actions
    assert module_ioc.process.output().count("Off is refused, because the IOC is starting") == 2
    before, pump.simulator.pump.pressure = pump.simulator.pump.pressure, 2e-4
    module_ioc.wait_for_log("Off: done. (from a link)")
    pump.simulator.pump.pressure = before
    run_base("caput", "-c", "SITE:On", 1)
    assert (pump.ca["State"], len(pump.simulator.actions)) == ("ON", 2)
    assert "On: done. (from a link)" not in module_ioc.process.output()


def test_the_sites_records_work_as_in_any_ioc(site, module_ioc):
    pump, client = site[0]["DigitelSPCe"], module_ioc.client("ca")
    assert "HIHI MAJOR" in run_base("caput", "-l", "SITE:Soft", 6.5)
    assert "two words" in run_base("caput", "SITE:Note", "two words")
    module_ioc.wait_for_log("SITE:Soft.VAL was put: '0' -> '6.5'")
    assert pump.ca["Pressure.DESC"] == "Beamline ion pump"
    wait_until(lambda: pump.ca["PressurePa"] == 100 * client.read(pump.prefix + "P").value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "There is no database file"),
        ('record(ai, "$(MISSING)") {}', "Cannot load"),
        ('record("*", "$(P)Off") { field(DTYP, "Soft Channel") }', "nor change its DTYP"),
        ('record("*", "$(P)Status") { field(NELM, 8) }', "FTVL or NELM"),
        ('record("#", "$(P)Off") {}', "must neither delete"),
    ],
)
def test_a_bad_database_stops_the_start(ioc, text, words):
    pump, file = ioc.add("DigitelSPCe"), ioc.folder / "site.db"
    if text:
        file.write_text(text + "\n")
    assert words in ioc.refusal("--db", f"{file},P={pump.prefix}")


def test_the_iocs_health(site, module_ioc):
    read = module_ioc.client("ca").read
    beats = read("IOC1:HEARTBEAT").value
    wait_until(lambda: read("IOC1:HEARTBEAT").value > beats)
    assert read("IOC1:UPTIME").value.startswith("00:")
    assert read("IOC1:VERSION")[:2] == (version("serial-tango"), "")
    soft, hard = psutil.Process(module_ioc.process.pid).rlimit(psutil.RLIMIT_NOFILE)
    assert soft == hard


def test_plain_caget_and_caput_take_texts(site):
    pump, meter = site[0]["DigitelSPCe"], site[0]["ThermoMeterCT"]
    assert pump.pva["Model"] in run_base("caget", pump.prefix + "Model_Short")
    meter.ca.write("BoxTemperature_Period", 0)
    before = meter.ca.read("BoxTemperature").time
    run_base("caput", "-c", meter.prefix + "Refresh", "BoxTemperature")
    assert meter.ca.read("BoxTemperature").time > before
    assert not meter.ca.read("Refresh").severity


def test_the_list_has_what_is_served(site, module_ioc):
    (rigs, options), context = site, module_ioc.client("pva").context
    names, prefix = listed(module_ioc, *options), rigs["DigitelSPCe"].prefix
    assert len(context.get(names, timeout=30)) == len(names)
    assert {f"{prefix}Off", f"{prefix}P", "IOC1:HEARTBEAT"} < set(names)
    assert "IOC1:SYSRESET" not in names
    archived = {each.removeprefix(prefix) for each in listed(module_ioc, "--archive", *options)}
    assert {"Pressure", "State", "HighVoltage", "PressurePa"} < archived
    assert not archived & {"Off", "Model", "Pressure_Period", "P"}


def test_every_record_on_a_screen_exists_and_dangerous_ones_ask(site, module_ioc, tmp_path):
    cli("screens", module_ioc.file, tmp_path)
    screens = {file.name: ElementTree.parse(file) for file in tmp_path.iterdir()}
    setting, read = screens.pop("setting.bob"), module_ioc.client("pva").read
    opened = {each.text for each in screens["index.bob"].iter("file")}
    assert opened == screens.keys() - {"index.bob"}
    assert len(opened) == len(INSTRUMENTS)
    for screen in screens.values():
        names = [each.text for each in screen.iter("pv_name")]
        for record in screen.iter("RECORD"):
            names += [e.text.replace("$(RECORD)", record.text) for e in setting.iter("pv_name")]
        assert module_ioc.client("pva").context.get(names, timeout=30)
        for widget in screen.iter("widget"):
            record = widget.findtext("pv_name") or widget.findtext("actions/action/macros/RECORD")
            # An argument does nothing until its command is put.
            if record and "_" not in record and widget.get("type") != "textupdate":
                is_dangerous = read(f"{record}.ASG").value == "DANGEROUS"
                assert bool(widget.findtext("confirm_message")) == is_dangerous, record
