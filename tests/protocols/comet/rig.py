"""A driver on a simulator, for the tests of this folder."""

from contextlib import contextmanager

from protocols.comet import Comet
from protocols.comet.simulator import CometSimulator
from protocols.simulation import Host
from tests.support import wait_until


@contextmanager
def running(firmware="2.2", **options):
    """Yields a driver that has not connected yet, its simulator, and their host."""
    simulator = CometSimulator(115200, firmware)
    with Host(simulator) as host:
        drive = Comet(host.url, baud_rate=115200, **{"timeout": 0.1} | options)
        try:
            yield drive, simulator, host
        finally:
            drive.close()


def restart(host, *, keeps_position=True):
    with host.operating():
        host.simulators[0].keeps_position = keeps_position
        host.simulators[0].power_cycle()
        booted = host.simulators[0].now + 0.25

    def has_booted():
        with host.operating():
            return host.simulators[0].now > booted

    wait_until(has_booted)


def settled(drive):
    drive.check()
    drive.wait()
    return drive.health
