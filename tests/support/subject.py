"""One instrument in a suite that runs over every class."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import tango

from device_servers.registry import INSTRUMENTS
from tests.profiles import profile_of
from tests.support.clients import wait_for_state, wait_until

every_class = pytest.mark.parametrize("class_name", INSTRUMENTS)


class Subject:
    def __init__(self, lab, class_name, *, tcp=False, **properties):
        """Adds a device to the lab. Use `started` for a lab with no other."""
        self.class_name = class_name
        self.profile = profile_of(class_name)
        self.simulator = self.profile.simulator()
        self.host = lab.host(self.simulator, tcp=tcp)
        self.name = lab.add(class_name, Port=self.host.url, **self.profile.properties | properties)
        self.catalog = INSTRUMENTS[class_name].device_class.catalog()
        self.device = None

    @classmethod
    def started(cls, lab, class_name, **arguments):
        subject = cls(lab, class_name, **arguments)
        (subject.device,) = lab.start()
        subject.wait_until_settled()
        return subject

    def wait_until_settled(self):
        """ON, with the background reads that follow a connection done."""
        wait_for_state(self.device, "ON")
        wait_until(lambda: self.device.PendingReads == 0)

    def truth(self, attribute=None):
        with self.host.operating():
            value = self.profile.truths[attribute or self.profile.reading](self.simulator)
        return pytest.approx(value, rel=1e-6, abs=0)

    def vary(self, n):
        with self.host.operating():
            self.profile.vary(self.simulator, n)

    def stop_polling(self):
        for name in self.catalog.attributes:
            if self.device.is_attribute_polled(name):
                self.device.stop_poll_attribute(name)

    @property
    def reads(self):
        return self.simulator.requests[self.profile.request]


def start_all(lab, *options, tcp=False, **properties):
    """One device of each class in one server."""
    subjects = [Subject(lab, name, tcp=tcp, **properties) for name in INSTRUMENTS]
    for subject, device in zip(subjects, lab.start(*options), strict=False):
        subject.device = device
    return subjects


def side_by_side(check, subjects):
    """Run a check that mostly waits on all subjects at once."""

    def run(subject):
        with tango.EnsureOmniThread():
            try:
                return check(subject)
            except Exception as error:
                error.add_note(f"with {getattr(subject, 'class_name', subject)}")
                raise

    with ThreadPoolExecutor(len(subjects)) as pool:
        return list(pool.map(run, subjects))
