import threading

import pytest

from protocols.errors import (
    ConfigurationError,
    NoReplyError,
    NotAllowedError,
    NotConnectedError,
    OutcomeUnknownError,
)
from protocols.fetura import Fetura
from protocols.fetura.simulator import FeturaSimulator
from protocols.line import LinkSettings, Priority
from protocols.line.arbiter import Arbiter
from protocols.line.conflicts import find_conflict
from protocols.simulation import Fault, Host, Outage
from tests.support import wait_until


@pytest.fixture(params=[None, 0], ids=["pty", "tcp"])
def host(request):
    with Host(FeturaSimulator(), tcp_port=request.param) as host:
        yield host


def test_actions_go_before_reads_and_reads_before_polls():
    arbiter, order = Arbiter(), []

    def wait_for_turn(name, priority):
        arbiter.acquire(priority, 10)
        order.append(name)
        arbiter.release()

    arbiter.acquire(Priority.READ, 0)
    arrivals = [("poll 1", 2), ("poll 2", 2), ("read", 1), ("write", 0)]
    threads = [threading.Thread(target=wait_for_turn, args=(n, Priority(p))) for n, p in arrivals]
    for count, thread in enumerate(threads, 1):
        thread.start()
        wait_until(lambda: len(arbiter._waiters) == count)  # noqa: B023
    assert not arbiter.acquire(Priority.ACTION, 0.01)
    arbiter.release()
    for thread in threads:
        thread.join()
    assert order == ["write", "read", "poll 1", "poll 2"]


def test_a_script_reconnects_by_itself(host):
    with Fetura(host.url) as lens:
        host.begin(Outage.VANISH)
        with pytest.raises(NotConnectedError):
            _ = lens.zoom_time
        host.end(Outage.VANISH)
        assert lens.zoom_time == 5
        assert lens.reconnections == 1
    with pytest.raises(NotConnectedError, match="closed"):
        _ = lens.zoom_time


def test_a_command_is_sent_once_and_a_question_again(host):
    simulator = host.simulators[0]
    with Fetura(host.url) as lens:
        host.faults.plan(Fault.LOST_REPLY)
        with pytest.raises(OutcomeUnknownError):
            lens.zoom_time = 3
        host.faults.plan(Fault.FLIPPED_BIT, skip=1)
        assert lens.zoom_time == 3
    assert list(simulator.actions) == [("zoom time", 3)]


def test_an_echo_that_holds_the_acknowledgement_byte_is_not_one(host):
    with Fetura(host.url) as lens:
        host.begin(Outage.SILENCE)
        host.begin(Outage.ECHO)
        with pytest.raises(OutcomeUnknownError, match="echo"):
            lens.zoom_position = 0x4F


def test_an_inserted_byte_that_passes_the_checksum_is_caught(host):
    simulator = host.simulators[0]
    simulator.mean_temperature, simulator.temperature_drift = 31, 0
    with Fetura(host.url) as lens:
        send = simulator.send

        def insert_once(data, delay=None):
            simulator.send = send
            send(data[:-3] + bytes([(31 - sum(data[1:-3])) % 256]) + data[-3:], delay)

        simulator.send = insert_once
        assert lens.temperature == 31
        assert lens.bad_frames == 1


def test_an_absent_instrument_says_what_to_check(host):
    host.begin(Outage.SILENCE)
    with pytest.raises(NoReplyError, match="power, the cable"), Fetura(host.url):
        pass


def test_read_only_sends_no_command(host):
    with Fetura(host.url, read_only=True) as lens, pytest.raises(NotAllowedError):
        lens.exchange(lambda wire: wire.command(bytes.fromhex("04 10 00 04 02 1A")))
    assert not host.simulators[0].actions


@pytest.mark.parametrize(
    "port",
    ["", "ttyUSB0", "loop://", "spy:///dev/tty", "socket://host", "socket://:1", "socket://h:70000",
     "socket://h:1?logging=debug", "hwgrep://(", "/dev/tty\0", "/dev/a\n/dev/b"],
)  # fmt: skip
def test_other_ports_are_refused(port):
    with pytest.raises(ConfigurationError, match="Allowed: a device path"):
        Fetura(port)


@pytest.mark.parametrize(
    "port", ["COM3", "/dev/ttyUSB0", "SOCKET://h:1", "rfc2217://h:1?ign_set_control", "hwgrep://FT"]
)
def test_allowed_ports(port):
    assert Fetura(port).port.lower() == port.lower()


def test_a_misspelt_option_is_refused():
    with pytest.raises(ConfigurationError, match=r"baudrate.*baud_rate"):
        Fetura("/dev/ttyUSB0", baudrate=9600)


def test_only_the_odd_one_out_leaves_a_bus():
    def unit(address, baud_rate=9600):
        return LinkSettings("/dev/bus", baud_rate, 0.1, f"unit {address}", "P", address=address)

    bus = [unit(1), unit(2), unit(3, 19200), unit(None)]
    conflicts = [find_conflict(each, bus) for each in bus]
    assert conflicts[:2] == [None, None]
    assert "unit 3 and unit 1" in conflicts[2]
    assert "Address" in conflicts[3]
    for pair in ([unit(1), unit(1)], [unit(1), unit(2, 19200)]):
        assert all(find_conflict(each, pair) for each in pair)
