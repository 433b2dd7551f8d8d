import time

import pytest
import serial

from protocols.fetura.simulator import FeturaSimulator
from protocols.simulation import Fault, Host
from protocols.simulation.faults import Faults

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
