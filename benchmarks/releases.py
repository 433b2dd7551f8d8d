"""A fresh read and a `get`, beside earlier releases, on an independent stand-in."""

import functools
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import tango

from benchmarks.reads import HERE, floor_properties, start_floor
from benchmarks.rigs import Row, medians
from device_servers.tools.sandbox import Sandbox
from tests.support import wait_for_state, wait_until
from tests.support.releases import FIRST, SECOND, THIS_TREE, start_server, tree_of

_CLASS, _READING, _TEMPERATURE = "ThermoMeterCT", "ObjectTemperature", 350.0
_READ_ROUNDS, _GET_ROUNDS = 50, 15
_SCRIPT = """
import sys
from protocols.thermometer import ThermoMeter
with ThermoMeter(sys.argv[1]) as meter:
    print(meter.object_temperature)
"""
# A child's peak memory starts at its parent's, so a small process has to be the parent.
_TIMER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6)
sys.exit(status != 0)
"""


def fresh_pyrometer(sandbox: Sandbox) -> Iterator[Row]:
    trees = [THIS_TREE, tree_of(FIRST), tree_of(SECOND)]
    for baud_rate in (9600, 115200):
        with ExitStack() as stack:
            devices = [_served(stack, sandbox, tree, baud_rate) for tree in trees]
            calls = [functools.partial(each.read_attribute, _READING) for each in devices]
            floor = _floor(stack, sandbox, baud_rate)
            calls.append(functools.partial(floor.read_attribute, "ReplyLength"))
            *times, least = medians(calls, _READ_ROUNDS, 20)
        ours, first, second = (each / least for each in times)
        yield Row(
            f"Fresh read of a stand-in pyrometer, {baud_rate} baud",
            f"no slower than {FIRST}",
            f"{ours:.3f} x floor ({least * 1e3:.2f} ms); "
            f"{FIRST} {first:.3f} x, {SECOND} {second:.3f} x",
            ours <= first,
        )


def shell_get(_: Sandbox) -> Iterator[Row]:
    with ExitStack() as stack:
        port = _stand_in(stack, 9600)
        get = ["-m", "device_servers.cli.main", "get", f"{_CLASS}@{port}", _READING]
        programs = (THIS_TREE, ["-c", _SCRIPT, port]), (THIS_TREE, get), (tree_of(SECOND), get)
        rounds = [[_cost(*each) for each in programs] for _ in range(_GET_ROUNDS)]
    (script, _), (seconds, megabytes), (old_seconds, old_megabytes) = (
        map(statistics.median, zip(*costs, strict=True)) for costs in zip(*rounds, strict=True)
    )
    yield Row(
        "`get CLASS@PORT`, start to exit",
        "2.5 x a script on the driver",
        f"{seconds / script:.2f} x ({seconds:.2f} s); {SECOND} {old_seconds / script:.2f} x",
        seconds <= 2.5 * script,
    )
    measured = f"{megabytes:.0f} MB; {SECOND} {old_megabytes:.0f} MB"
    yield Row("Its peak memory", "under 40 MB", measured, megabytes < 40)


def _cost(tree: Path, arguments: list[str]) -> tuple[float, float]:
    """The seconds and the megabytes of a program that prints the temperature."""
    command = [sys.executable, "-S", "-c", _TIMER, sys.executable, "-P", *arguments]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    *printed, seconds, megabytes = subprocess.check_output(command, env=environment).split()
    if str(_TEMPERATURE).encode() not in printed:
        raise RuntimeError(f"{arguments} printed {printed}.")
    return float(seconds), float(megabytes)


def _stand_in(stack: ExitStack, baud_rate: int) -> str:
    command = [sys.executable, HERE / "stand_in.py", str(baud_rate)]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(process.kill)
    return process.stdout.readline().strip()


def _served(stack: ExitStack, sandbox: Sandbox, tree: Path, baud_rate: int) -> tango.DeviceProxy:
    port = _stand_in(stack, baud_rate)
    instance = f"pty{Path(port).name}at{baud_rate}"
    server, name = f"{_CLASS}/{instance}", f"fresh/pyrometer/{instance}"
    sandbox.register(server, name, _CLASS, {"Port": port, "BaudRate": baud_rate})
    stack.callback(sandbox.stop, start_server(sandbox, server, tree))
    device = sandbox.proxy(name)
    wait_for_state(device, "ON")
    names = device.get_attribute_list()
    wait_until(lambda: "PendingReads" not in names or device.PendingReads == 0, 30)
    for each in filter(device.is_attribute_polled, names):
        device.stop_poll_attribute(each)
    device.set_source(tango.DevSource.DEV)
    if device.read_attribute(_READING).value != _TEMPERATURE:
        raise RuntimeError(f"The server of {tree} does not read the stand-in.")
    return device


def _floor(stack: ExitStack, sandbox: Sandbox, baud_rate: int) -> tango.DeviceProxy:
    server, name = f"Floor/at{baud_rate}", f"fresh/floor/{baud_rate}"
    properties = floor_properties(_CLASS, _stand_in(stack, baud_rate)) | {"BaudRate": baud_rate}
    sandbox.register(server, name, "Floor", properties)
    stack.callback(sandbox.stop, start_floor(sandbox, server))
    return sandbox.proxy(name)
