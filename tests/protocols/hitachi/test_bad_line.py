"""The driver against the simulator's own timers, and seeded faults."""

import random
from contextlib import suppress

import pytest

from protocols.errors import EchoError, LinkError
from protocols.hitachi import Hitachi
from protocols.hitachi.simulator import HitachiSimulator
from protocols.simulation import Fault, Host, Outage
from tests.support import wait_until


@pytest.fixture
def host():
    with Host(HitachiSimulator(), tcp_port=0, seed=1) as host:
        yield host


def test_half_a_block_is_waited_out(host):
    (simulator,) = host.simulators
    with Hitachi(host.url) as camera:
        with host.operating():
            simulator.receive(0x02)
        camera.gain_raw = 77
        assert camera.timeouts == 2
    assert list(simulator.actions) == [("set gain", 77)]


def test_a_repeat_between_reads_is_acknowledged_and_not_believed(host):
    (simulator,) = host.simulators
    with Hitachi(host.url) as camera:
        wait_until(lambda: host.traffic[-1][1].endswith(b"\x06"))
        host.faults.plan(Fault.LOST_REQUEST, skip=2)
        assert camera.shutter_value == 400
        wait_until(lambda: simulator.repeats)
        assert camera.gain_raw == 150
        assert camera.timeouts == camera.bad_frames == 0


def test_an_echo_needs_local_echo(host):
    host.begin(Outage.ECHO)
    with pytest.raises(EchoError, match="LocalEcho"), Hitachi(host.url):
        pass
    with Host(HitachiSimulator()) as other:
        other.begin(Outage.ECHO)
        with Hitachi(other.url, local_echo=True) as camera:
            camera.gain = 2
            assert camera.gain_raw == 50


def test_seeded_faults_give_no_wrong_value_and_no_repeated_action(host):
    (simulator,) = host.simulators
    names = {"gain_raw": "gain", "black_level": "black level", "shutter_value": "shutter value"}
    choose, reads = random.Random(1), 0
    with Hitachi(host.url) as camera:
        host.faults.rate = 0.08
        for n in range(20):
            with suppress(LinkError):
                if n % 4 == 0:
                    camera.gain_raw = 200 + n
                    assert simulator.settings["gain"] == 200 + n
                name = choose.choice(sorted(names))
                assert getattr(camera, name) == simulator.settings[names[name]]
                reads += 1
    assert reads > 10
    assert host.faults.injected.total() > 4
    assert len(set(simulator.actions)) == len(simulator.actions)
