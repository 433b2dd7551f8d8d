import time

import pytest
import serial

from protocols.fetura.simulator import FeturaSimulator
from protocols.simulation import REAL_LINKS, Fault, Host
from protocols.simulation.faults import Faults
from protocols.simulation.link_timing import Transit

STATUS = bytes.fromhex("08 00 10 B0 04 00 11 03 BD 9D")


def test_an_exchange_takes_at_least_its_time_on_the_wire():
    with Host(FeturaSimulator()) as host, serial.Serial(host.url, stopbits=2, timeout=5) as port:
        started = time.monotonic()
        port.write(STATUS)
        assert len(port.read(13)) == 13
        assert time.monotonic() - started >= 23 * 11 / 9600


@pytest.mark.parametrize(("baud_rate", "stop_bits"), [(19200, 2), (9600, 1)])
def test_wrong_serial_settings_get_no_answer(baud_rate, stop_bits):
    with (
        Host(FeturaSimulator()) as host,
        serial.Serial(host.url, baud_rate, stopbits=stop_bits, timeout=0.2) as port,
    ):
        port.write(STATUS)
        assert port.read(1) == b""


def test_a_seed_repeats_its_faults_at_the_rate_asked():
    def run(seed):
        faults = Faults(seed)
        faults.rate = 0.05
        line = [(faults.on_request(STATUS), faults.on_reply(STATUS)) for _ in range(4000)]
        assert set(faults.injected) == set(Fault)
        assert faults.injected.total() == pytest.approx(200, abs=50)
        return line

    assert run(1) == run(1) != run(2)


def test_an_adapter_hands_bytes_over_in_batches():
    transit = Transit(0, batch_seconds=0.016)
    arrivals = [transit.carry(b"x", ms / 1000 + 0.0005) for ms in range(40)]
    assert {ms: len(data) for ms, data in enumerate(arrivals) if data} == {16: 16, 32: 16}


def test_a_distant_server_delays_each_reply():
    with (
        Host(FeturaSimulator(), tcp_port=0, manners=REAL_LINKS["distant-server"]) as host,
        serial.serial_for_url(host.url, timeout=5) as port,
    ):
        started = time.monotonic()
        port.write(STATUS)
        assert len(port.read(13)) == 13
        assert time.monotonic() - started >= 0.3


def test_a_gateway_loses_what_comes_before_it_is_ready():
    with (
        Host(FeturaSimulator(), tcp_port=0, manners=REAL_LINKS["slow-gateway"]) as host,
        serial.serial_for_url(host.url, timeout=0.7) as port,
    ):
        port.write(STATUS)
        assert port.read(13) == b""
        port.write(STATUS)
        assert len(port.read(13)) == 13
