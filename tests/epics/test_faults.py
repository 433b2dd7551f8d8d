"""Bad links, as EPICS clients see them."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from device_servers.registry import INSTRUMENTS
from protocols.simulation import Fault, Host, Outage
from tests.epics.harness import Ioc, both_protocols
from tests.profiles import profile_of
from tests.support import wait_until


def profile(rig):
    return profile_of(rig.entry["class"])


def reading_of(rig):
    """The name of the readback of a value that is polled."""
    name = profile(rig).reading
    catalog = INSTRUMENTS[rig.entry["class"]].catalog
    return name + "_RBV" * catalog.attributes[name].parameter.writable


def truth(rig):
    return pytest.approx(profile(rig).truths[profile(rig).reading](rig.simulator), rel=1e-6, abs=0)


def side_by_side(check, rigs):
    def run(rig):
        try:
            check(rig)
        except Exception as error:
            error.add_note(f"with {rig.entry['class']}")
            raise

    with ThreadPoolExecutor(len(rigs)) as pool:
        list(pool.map(run, rigs))


@pytest.fixture(scope="module")
def five(module_ioc):
    for name in INSTRUMENTS:
        module_ioc.add(name, tcp=True)
    module_ioc.start()
    module_ioc.client("ca")
    return module_ioc.rigs


@pytest.fixture
def rigs(five):
    for rig in five:
        wait_until(lambda rig=rig: rig.pva.read(reading_of(rig)).severity == "", 20)
        rig.simulator.actions.clear()
    return five


@pytest.mark.parametrize("outage", [Outage.SILENCE, Outage.VANISH])
def test_monitors_get_value_error_value_and_nothing_is_sent(rigs, outage):
    def check(rig):
        name, setting = reading_of(rig), profile(rig).setting
        monitors = rig.ca.monitor(name), rig.pva.monitor(name)
        rig.host.begin(outage)
        try:
            rig.ca.wait_for("State", "UNKNOWN", 15)
            for record in (name, f"{setting}_RBV", "State", "Done"):
                assert rig.ca.read(record)[1:3] == ("INVALID", "COMM")
            assert rig.ca.read(setting).severity == "INVALID"
            assert math.isnan(rig.pva[f"{setting}_RBV"])
            for records in (rig.ca, rig.pva):
                records.put(setting, profile(rig).setting_values[0])
                records.assert_refused(setting, "NOT_CONNECTED")
        finally:
            rig.host.end(outage)
        for events in monitors:
            wait_until(lambda events=events: events[-1].severity == "", 20)
            assert events[0].value == events[-1].value == truth(rig)
            assert "INVALID" in [each.severity for each in events]
        rig.wait_until_settled()
        assert list(rig.simulator.actions) == []

    side_by_side(check, rigs)


def test_a_put_into_a_stalled_connection_is_not_repeated(rigs):
    def check(rig):
        name = profile(rig).setting
        rig.host.begin(Outage.STALL)
        try:
            rig.ca.put(name, profile(rig).setting_values[1])
            assert rig.ca.read(name)[1:3] == ("INVALID", "WRITE")
            rig.ca.wait_for("State", "UNKNOWN", 15)
        finally:
            rig.host.end(Outage.STALL)
        rig.wait_until_settled()
        assert len(rig.simulator.actions) <= 1
        rig.ca.wait_for(f"{name}_RBV", pytest.approx(profile(rig).truths[name](rig.simulator)))

    side_by_side(check, rigs)


def test_late_and_lost_replies_give_no_wrong_value(rigs):
    def check(rig):
        name = profile(rig).reading
        rig.ca.write(f"{name}_Period", 0.1)
        events = rig.pva.monitor(reading_of(rig))
        for fault in (Fault.LATE, Fault.LOST_REPLY, Fault.LOST_BYTE, Fault.LATE):
            before = rig.host.faults.injected[fault]
            rig.host.faults.plan(fault)
            wait_until(lambda f=fault, n=before: rig.host.faults.injected[f] > n)
            hit_at = time.time()
            wait_until(lambda t=hit_at: (r := rig.ca.read(reading_of(rig))).time > t and not r[1])
        assert all(each.severity == "INVALID" or each.value == truth(rig) for each in events)
        rig.ca.write(f"{name}_Period", 1)

    side_by_side(check, rigs)


@both_protocols
def test_many_writers_never_overlap_or_repeat(rigs, protocol):
    def check(rig):
        name, values = profile(rig).setting, profile(rig).setting_values
        records, overlaps = rig.over(protocol), rig.host.overlaps
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda value: records.put(name, value), values * 4))
        assert (len(rig.simulator.actions), rig.host.overlaps) == (len(values) * 4, overlaps)
        assert records[f"{name}_RBV"] == pytest.approx(profile(rig).truths[name](rig.simulator))
        for value in values * 10:  # A slider, whose last value must stand.
            records.put(name, value, wait=False)
        wait_until(lambda: rig.ca[f"{name}.PACT"] == "" and records[f"{name}_RBV"] == values[-1])

    side_by_side(check, rigs)


def test_a_peer_that_keeps_hanging_up_costs_little(rigs, module_ioc):
    process = psutil.Process(module_ioc.process.pid)
    lines = module_ioc.process.output().count("\n")
    for rig in rigs:
        rig.host.begin(Outage.HANG_UP, 5)
    for rig in rigs:
        rig.ca.wait_for("State", "UNKNOWN")
    assert process.cpu_percent(3) < 50
    for rig in rigs:
        rig.wait_until_settled()
    assert module_ioc.process.output().count("\n") - lines <= 3 * len(rigs)


def test_trouble_at_the_start_stays_with_its_device(rigs):
    with Ioc() as ioc:
        absent, echoing = ioc.add("ThermoMeterCT"), ioc.add("DigitelSPCe")
        absent.host.begin(Outage.SILENCE)
        echoing.host.begin(Outage.ECHO)
        bus = ioc.enter_context(Host(profile(absent).simulator(1)))
        alive, dead = (ioc.add("ThermoMeterCT", host=bus, Address=n) for n in (1, 2))
        ioc.start(settle=False)
        alive.wait_until_settled()
        assert alive.ca["ObjectTemperature"] == truth(alive)
        wait_until(lambda: "LocalEcho" in echoing.ca["Status"])
        for rig in (absent, echoing, dead):
            assert rig.ca.read(reading_of(rig)).severity == "INVALID"
        absent.ca.put("AimingLight.PROC", [1])
        assert (absent.ca.read("AimingLight").severity, absent.ca["WriteError"]) == ("INVALID", "")
        absent.host.end(Outage.SILENCE)
        absent.ca.wait_for("ObjectTemperature", truth(absent), 20)
        assert list(absent.simulator.actions) == []
        assert f"{absent.name} is UNKNOWN" in ioc.process.output()


def test_a_second_owner_of_a_port_is_refused():
    with Ioc() as first, Ioc() as second:
        owner = first.rig("FeturaZoom")
        other = second.add("FeturaZoom", host=owner.host)
        second.start(settle=False)
        wait_until(lambda: "another" in other.ca["Status"].lower(), 10, lambda: other.ca["Status"])
        assert other.ca.read("Temperature").severity == "INVALID"
        owner.ca.write("ZoomTime", 7)
