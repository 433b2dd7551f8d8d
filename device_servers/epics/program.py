"""The IOC as a program, which holds neither Tango nor the command line's libraries.

Reading a lab's file needs both, and they take 50 MB. So the reader hands over its plans.
"""

import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from device_servers.ending import FAILED, stop_request
from device_servers.epics.ioc import running_ioc
from device_servers.epics.plan import DevicePlan
from protocols.errors import InstrumentError

_RUNNING = "The IOC is running."


def serve(plans: Sequence[DevicePlan], state_folder: Path, welcome: str = _RUNNING) -> None:
    """Until a signal asks for the end."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    stop = stop_request()
    with running_ioc(plans, state_folder):
        for plan in plans:
            print(f"{plan.name} has the prefix {plan.prefix}")
        print(welcome, flush=True)
        while not stop.wait(0.2):  # A signal that reaches one of EPICS's threads wakes nobody.
            pass


def become_ioc(plans: Sequence[DevicePlan], state_folder: Path) -> None:
    """As `serve`, in a new program that takes over this process where the system can do that."""
    if os.name == "posix":
        with suppress(OSError, pickle.PicklingError), tempfile.TemporaryFile() as file:
            pickle.dump((plans, state_folder), file)
            file.seek(0)
            os.set_inheritable(file.fileno(), True)
            sys.stdout.flush()
            command = [sys.executable, "-P", "-m", __name__, str(file.fileno()), *sys.argv[1:]]
            paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
            os.execve(sys.executable, command, os.environ | paths)
    serve(plans, state_folder)


def _main(descriptor: str, *_shown_by_ps: str) -> None:
    with os.fdopen(int(descriptor), "rb") as file:
        plans, state_folder = pickle.load(file)
    try:
        serve(plans, state_folder)
    except InstrumentError as error:
        print(error, file=sys.stderr)
        sys.exit(FAILED)


if __name__ == "__main__":
    _main(*sys.argv[1:])
