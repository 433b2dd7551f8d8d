"""One instrument in a suite that runs over every class."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import tango

from device_servers.registry import INSTRUMENTS
from device_servers.testing.subject import Subject as AnySubject
from tests.profiles import profile_of

every_class = pytest.mark.parametrize("class_name", INSTRUMENTS)


class Subject(AnySubject):
    def __init__(self, lab, class_name, **arguments):
        super().__init__(lab, class_name, profile_of(class_name), **arguments)

    @classmethod
    def started(cls, lab, class_name, **arguments):
        return cls(lab, class_name, **arguments).start()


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
