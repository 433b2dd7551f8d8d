"""What a server with many devices does to their polling, and what it must leave alone."""

import sys

import pytest

from device_servers.core.polling import POLLED
from tests.device_servers.core import rephasing_server
from tests.support import wait_for_state, wait_until
from tests.support.subject import Subject


def periods(lab, subject):
    """As the server has them, and as the database has them."""
    served = {
        name.lower(): subject.device.get_attribute_poll_period(name)
        for name in subject.catalog.attributes
        if subject.device.is_attribute_polled(name)
    }
    lines = list(lab.database.get_device_property(subject.name, POLLED)[POLLED])
    return served, {name.lower(): int(ms) for name, ms in zip(lines[::2], lines[1::2], strict=True)}


def test_spreading_the_polls_of_a_large_server_keeps_every_period(lab):
    subjects = [Subject(lab, "ThermoMeterCT") for _ in range(12)]
    for subject, device in zip(subjects, lab.start(), strict=True):
        subject.device = device
        wait_for_state(device, "ON")
        device.poll_attribute("ObjectTemperature", 700)
        device.poll_attribute("Emissivity", 3_600_000)
        device.stop_poll_attribute("BoxTemperature")
    wanted, _ = periods(lab, subjects[0])
    assert (wanted["objecttemperature"], wanted["emissivity"]) == (700, 3_600_000)
    for subject, device in zip(subjects, lab.restart(), strict=True):
        subject.device = device
        wait_for_state(device, "ON")
    for subject in subjects:
        assert periods(lab, subject) == (wanted, wanted)
        assert len(subject.device.polling_status()) == len(wanted)
    for subject, reads in [(each, each.reads) for each in subjects]:
        wait_until(lambda: subject.reads >= reads + 2)  # noqa: B023


@pytest.mark.slow
def test_no_attribute_is_left_at_two_periods(sandbox):
    polled = [str(each) for pair in rephasing_server.PERIODS.items() for each in pair]
    for number in range(60):
        sandbox.register("Bare/rephasing", f"bare/rephasing/{number}", "Bare", {POLLED: polled})
    server = sandbox.launch("Bare", [sys.executable, rephasing_server.__file__, "rephasing"])
    assert (server.wait(120), server.output().strip()) == (0, "120 polled, too often: []")
