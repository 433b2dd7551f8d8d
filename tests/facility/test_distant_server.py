"""Every class behind a terminal server through which each reply takes 0.3 s."""

from device_servers.registry import INSTRUMENTS
from protocols.simulation import REAL_LINKS, Host
from tests.profiles import profile_of
from tests.support import wait_for_state, wait_until
from tests.support.links import MOVES, check_conformance
from tests.support.subject import side_by_side

# Each takes eight exchanges, which is longer than a client's call may last.
ONLY_POLLED = ("MaterialEmissivities", "MaterialThresholdsA", "MaterialThresholdsB")


def test_every_class_connects_reads_writes_and_moves():
    side_by_side(lambda name: check_conformance("distant-server", name, ONLY_POLLED), INSTRUMENTS)


def test_a_server_with_its_default_polling_takes_writes_and_moves(lab, request):
    def add(class_name):
        simulator = profile_of(class_name).simulator()
        host = Host(simulator, tcp_port=0, manners=REAL_LINKS["distant-server"])
        request.addfinalizer(host.close)
        lab.add(class_name, Port=host.url, Timeout=1)
        return class_name, simulator

    def check(case):
        (class_name, simulator), device = case
        profile = profile_of(class_name)
        wait_for_state(device, "ON", 30)
        wait_until(lambda: device.PendingReads == 0, 80)
        for value in profile.setting_values:
            device.write_attribute(profile.setting, value)
            assert device[profile.setting].value == value
        if class_name in MOVES:
            position, distance = MOVES[class_name]
            target = device[position].value + distance
            device.write_attribute(position, target)
            wait_for_state(device, "ON", 30)
            assert device[position].value == profile.truths[position](simulator) == target
        assert device.Timeouts == device.Reconnections == 0

    units = [add(name) for name in INSTRUMENTS]
    side_by_side(check, list(zip(units, lab.start(), strict=True)))
