"""Several supplies of one controller, in front of the simulator."""

import itertools
import time
from contextlib import ExitStack, contextmanager

import pytest

from protocols.digitel import Digitel
from protocols.digitel.qpc import QPC
from protocols.digitel.qpc.simulator import SimulatedSetpoint
from protocols.errors import (
    ConfigurationError,
    InvalidValueError,
    LinkError,
    NoMeasurementError,
    NotSupportedError,
)
from protocols.health import Condition
from protocols.line import Call, Priority
from protocols.simulation import Fault, Host
from tests.profiles import digitel
from tests.profiles.qpc import steady
from tests.support.subject import side_by_side

PRESSURES = [4e-9, 8e-9, 1.2e-8, 1.6e-8]


@contextmanager
def supplies(controller, count=2, **options):
    with Host(controller, tcp_port=0) as host, ExitStack() as stack:
        pumps = (QPC(host.url, supply=n + 1, **options) for n in range(count))
        yield host, *map(stack.enter_context, pumps)


def fast(**arguments):
    return steady(baud_rate=115200, **arguments)


@pytest.mark.parametrize("model", ["QPC", "MPCq", "MPCe", "MPC"])
def test_each_supply_has_its_own_values_commands_and_state(model):
    controller = fast(model=model)
    with supplies(controller) as (_, first, second):
        assert [first.pressure, second.pressure] == PRESSURES[:2]
        second.configure_setpoint(4e-8, 8e-8)
        second.pump_size = 20
        second.off()
        assert (first.setpoint_on, second.setpoint_on) == (1.33e-8, 4e-8)
        assert (first.high_voltage, first.pump_size, first.pressure) == (True, 75, PRESSURES[0])
        assert (first.health.condition, second.health.condition) == (Condition.ON, Condition.OFF)
        second.on()
    names = [action.name for action in controller.actions]
    assert names == ["setpoint 2", "pump size 2", "high voltage 2", "high voltage 2"]
    assert not controller.violations


@pytest.mark.parametrize("name", ["pressure", "current"])
def test_the_number_of_a_supply_that_has_just_tripped_is_no_reading(name):
    controller = fast()
    controller.supplies[1].pump.hold(1e-11)
    with supplies(controller, 1) as (host, pump):
        assert pump.pressure == 1.33e-11  # A supply that is off gives the same number.
        events = []
        pump.on_event = events.append
        with host.operating():
            controller.supplies[1].trip()
        with pytest.raises(NoMeasurementError):
            getattr(pump, name)
        assert pump.health.condition is Condition.FAULT
        assert events == ["High voltage went off without a command from here."]


@pytest.mark.parametrize(
    ("model", "setpoint", "whose"),
    [
        ("QPC", SimulatedSetpoint(2), "supply 2"),
        ("MPC", SimulatedSetpoint(3), "no supply"),
        ("MPCq", SimulatedSetpoint(1, function=3), "no supply"),
    ],
)
def test_a_setpoint_that_follows_something_else_is_neither_shown_nor_changed(
    model, setpoint, whose
):
    controller = fast(model=model)
    controller.setpoints |= {1: setpoint, 5: SimulatedSetpoint(1, on=3e-9)}
    with Host(controller, tcp_port=0) as host:
        with QPC(host.url) as pump:
            for call in (lambda: pump.setpoint_relay, lambda: pump.configure_setpoint(1e-8, 1e-7)):
                with pytest.raises(NotSupportedError, match=whose):
                    call()
        with QPC(host.url, setpoint=5) as pump:
            assert pump.setpoint_on == 4e-9
    assert not controller.actions


def test_an_off_pressure_that_the_controller_would_raise_is_refused():
    controller = fast()
    with supplies(controller, 1) as (_, pump), pytest.raises(InvalidValueError, match=r"1\.2"):
        pump.setpoint_on = 2.4e-8
    assert not controller.actions


def test_one_supplys_late_reply_does_not_answer_another():
    with supplies(fast(), timeout=0.3) as (host, first, second):
        host.faults.late_seconds = 0.4
        host.faults.plan(Fault.LATE)
        with Call(0.35), pytest.raises(LinkError):
            _ = first.pressure
        assert second.pressure == PRESSURES[1]


def test_a_port_takes_each_supply_once_and_an_spce_at_another_address():
    with (
        Host(fast(), digitel.steady(address=6), tcp_port=0) as host,
        QPC(host.url, baud_rate=115200),
        QPC(host.url, baud_rate=115200, supply=2),
        Digitel(host.url, address=6),
    ):
        with pytest.raises(ConfigurationError, match="both are Supply 2"):
            QPC(host.url, baud_rate=115200, supply=2).__enter__()
        with pytest.raises(ConfigurationError, match="both have address 5"):
            Digitel(host.url).__enter__()


@pytest.mark.parametrize(
    ("controller", "driver", "options", "advice"),
    [
        (digitel.steady, QPC, {}, "class DigitelSPCe"),
        (fast, Digitel, {}, "class DigitelQPC"),
        (lambda: fast(model="MPC"), QPC, {"supply": 3}, "at most 2 supplies"),
    ],
)
def test_a_wrong_controller_is_named(controller, driver, options, advice):
    with Host(controller(), tcp_port=0) as host, pytest.raises(ConfigurationError, match=advice):
        driver(host.url, timeout=0.2, **options).__enter__()


@pytest.mark.slow
def test_ethernet_keeps_its_gap_across_all_supplies():
    with supplies(steady(dialect="telnet"), 4, dialect="telnet") as (_, *pumps):
        sent, port = [], pumps[0].link.line.port
        write = port.write
        port.write = lambda data: (sent.append(time.monotonic()), write(data))
        assert side_by_side(lambda pump: pump.pressure, pumps) == PRESSURES
    assert len(sent) == 8
    assert min(later - earlier for earlier, later in itertools.pairwise(sent)) >= 0.2


@pytest.mark.slow
def test_on_ethernet_a_neighbours_polls_wait_for_a_whole_action():
    def work(pump):
        with Call(10, Priority.ACTION if pump is first else Priority.BACKGROUND):
            if pump is first:
                pump.configure_setpoint(4e-8, 8e-8)
                return controller.requests["read 0C"] - polls_before
            return [pump.voltage for _ in range(4)]

    controller = steady(dialect="telnet")
    with supplies(controller, dialect="telnet") as (_, first, second):
        polls_before = controller.requests["read 0C"]
        assert side_by_side(work, [first, second])[0] <= 1
