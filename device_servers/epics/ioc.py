"""Runs the IOC. A process can do so only once."""

import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from device_servers.ending import stop_request
from device_servers.epics.plan import DevicePlan, Names, spare_period
from device_servers.event_output import log_events_to_stderr
from protocols.errors import ConfigurationError

_RUNNING = "The IOC is running."


def serve(plans: Sequence[DevicePlan], state_folder: Path, welcome: str = _RUNNING) -> None:
    """Until a signal asks for the end."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log_events_to_stderr()
    stop = stop_request()
    with running_ioc(plans, state_folder):
        for plan in plans:
            print(f"{plan.name} has the prefix {plan.prefix}")
        print(welcome, flush=True)
        while not stop.wait(0.2):  # A signal that reaches one of EPICS's threads wakes nobody.
            pass


@contextmanager
def running_ioc(plans: Sequence[DevicePlan], state_folder: Path) -> Iterator[None]:
    """Raises ConfigurationError before it has opened any port or served any record.

    It does so too at the end, if something that a driver needs again could not be stored.
    """
    # Otherwise, as root, EPICS locks all the process's memory. It looks when it is loaded.
    os.environ.setdefault("EPICS_ALLOW_POSIX_THREAD_PRIORITY_SCHEDULING", "NO")
    from softioc import softioc

    from device_servers.epics.device import Device
    from device_servers.epics.records import dispatch, load_records

    names, devices, period = Names(), [], spare_period(plans)
    for plan in plans:
        devices.append(Device(plan, names, state_folder, period))
        load_records()
    for device in devices:  # Now, and not when there is something to lose.
        device.state_file.store({})
        if trouble := device.state_file.trouble:
            raise ConfigurationError(f"{trouble} Choose another folder with --state.")
    softioc.iocInit(dispatch)
    try:
        for device in devices:
            device.start()
        yield
    finally:
        with ThreadPoolExecutor(len(devices)) as pool:
            list(pool.map(Device.close, devices))
    if losses := [each.state_file.loss for each in devices if each.state_file.trouble]:
        raise ConfigurationError("\n".join(losses))
