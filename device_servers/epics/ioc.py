"""Runs the IOC. A process can do so only once."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from device_servers.epics.plan import DevicePlan, Names, spare_period
from protocols.errors import ConfigurationError


@contextmanager
def running_ioc(plans: Sequence[DevicePlan], state_folder: Path) -> Iterator[None]:
    """Raises ConfigurationError before it has opened any port or served any record."""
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
