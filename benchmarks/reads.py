"""Reads, and the start of a server, beside the floor and the peer."""

import itertools
import os
import random
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import tango

from benchmarks.rigs import Row, medians, wire_seconds
from device_servers.tools.sandbox import Sandbox
from protocols.simulation import Outage
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.lab import Lab
from tests.support.releases import SECOND, THIS_TREE, start_server, tree_of
from tests.support.subject import Subject, start_all

HERE = Path(__file__).parent
FLOOR_STEPS = {
    "FeturaZoom": [(bytes.fromhex("08 00 10 B0 04 00 11 03 DB BB"), 13)],
    "ThermoMeterCT": [(b"\x01", 2)],
    "CometCapacitor": [(bytes.fromhex("AA 40 32 1C"), 6)],
    "HitachiKPF": [(b"\x05", 1), (b"\x0200FF810C000000\x0312", 11), (b"\x06", 0)],
    "DigitelSPCe": [(b"~ 05 0B 37\r", 25)],
}
_STARTS = 9
_floors = itertools.count()


def fresh_reads(sandbox: Sandbox) -> Iterator[Row]:
    for class_name, baud_rate in [
        *((name, 9600) for name in FLOOR_STEPS),
        ("ThermoMeterCT", 115200),
    ]:
        with Lab(sandbox) as lab:
            yield from _fresh_read(lab, class_name, baud_rate)


def _fresh_read(lab: Lab, class_name: str, baud_rate: int) -> Iterator[Row]:
    ours = Subject(lab, class_name, BaudRate=baud_rate)
    ours.simulator.baud_rate = baud_rate
    (ours.device,) = lab.start()
    ours.wait_until_settled()
    ours.stop_polling()
    ours.device.set_source(tango.DevSource.DEV)
    server, name = _register_floor(lab, class_name, baud_rate)
    lab.callback(lab.sandbox.stop, start_floor(lab.sandbox, server))
    floor, steps = tango.DeviceProxy(name), FLOOR_STEPS[class_name]
    if floor.ReplyLength != sum(length for _, length in steps):
        raise RuntimeError(f"The floor's exchange with {class_name} failed.")

    def read() -> object:
        return ours.device.read_attribute(ours.profile.reading)

    def beside_floor(call: Callable[[], object]) -> tuple[float, float]:
        our_time, floor_time = medians([call, lambda: floor.read_attribute("ReplyLength")], 10, 20)
        return our_time, our_time / floor_time

    reads = ours.reads
    seconds, ratio = beside_floor(read)
    exchanges = (ours.reads - reads) / 200
    wire = wire_seconds(ours.simulator, sum(len(sent) + length for sent, length in steps))
    limit = 1.10 if baud_rate == 9600 else 1.35
    yield Row(
        f"Fresh read, {class_name}, {baud_rate} baud",
        f"{limit:.2f} x floor, 1 exchange",
        f"{ratio:.2f} x floor, {seconds / wire:.2f} x wire ({seconds * 1e3:.2f} ms), "
        f"{exchanges:.2f} exchanges",
        ratio <= limit and round(exchanges, 2) == 1,
    )
    if class_name == "ThermoMeterCT":
        chance, simulator = random.Random(0), ours.simulator

        def read_noisy() -> object:
            simulator.mean_temperature = chance.gauss(350.0, 0.2)
            return read()

        def read_on_ramp(step: float) -> object:
            simulator.mean_temperature = 100 + (simulator.mean_temperature - 100 + step) % 800
            return read()

        for work, call, most in (
            ("with 0.2 K of noise", read_noisy, limit),
            ("on a ramp of 1 K a read", lambda: read_on_ramp(1.0), 2.3),
            ("on a ramp of 3 K a read", lambda: read_on_ramp(3.0), 2.3),
        ):
            reads, ratio = ours.reads, beside_floor(call)[1]
            measured = f"{ratio:.2f} x floor, {(ours.reads - reads) / 200:.2f} exchanges"
            yield Row(f"The same {work}", f"{most:.2f} x floor", measured, ratio <= most)


def polled_read(sandbox: Sandbox) -> Iterator[Row]:
    with Lab(sandbox) as lab:
        ours = Subject.started(lab, "ThermoMeterCT")
        names = [f"{part}Temperature" for part in ("Object", "Head", "Box")]
        periods = [str(ours.catalog.attributes[name].poll_ms / 1000) for name in names]
        sandbox.register("FastCS/peer", "peer/pyrometer/1", "Pyrometer", {})
        port = lab.host(ours.profile.simulator()).url
        program = [os.environ["FASTCS_PYTHON"], str(HERE / "peer.py")]
        command = [*program, "tango", "peer", port, *periods]
        process = lab.enter_context(
            subprocess.Popen(command, env=sandbox.environment, stdout=subprocess.DEVNULL)
        )
        lab.callback(process.kill)
        wait_until(lambda: _read("peer/pyrometer/1", names[0]) == ours.truth(), 60)
        peer = tango.DeviceProxy("peer/pyrometer/1")
        calls = [lambda each=each: each.read_attribute(names[0]) for each in (ours.device, peer)]
        our_time, peer_time = medians(calls, 10, 300)
    ratio = peer_time / our_time
    measured = f"{ratio:.1f} x faster ({our_time * 1e3:.3f} ms)"
    yield Row("Read of a polled attribute", "3 x faster than FastCS", measured, ratio >= 3)


def shared_registers(sandbox: Sandbox) -> Iterator[Row]:
    for class_name, names, wanted in (
        ("FeturaZoom", ["ZoomPosition", "Magnification"], 1),
        ("HitachiKPF", ["Gain", "GainRaw"], 1),
        ("FeturaZoom", ["SerialNumber", "FirmwareVersion", "ManufacturingDate"], 0),
    ):
        with Lab(sandbox) as lab:
            subject = Subject.started(lab, class_name)
            subject.stop_polling()
            counts = []
            for _ in range(21):  # The median leaves out the server's own health checks.
                before = subject.device.Exchanges
                subject.device.read_attributes(names)
                counts.append(subject.device.Exchanges - before)
        count = statistics.median(counts)
        yield Row(
            f"{', '.join(names)} together", f"exchanges: {wanted}", str(count), count == wanted
        )


def server_start(sandbox: Sandbox) -> Iterator[Row]:
    def start_time(start: Callable[[], "subprocess.Popen[bytes]"], device: str, name: str) -> float:
        started = time.perf_counter()
        process = start()
        wait_until(lambda: _read(device, name))
        seconds = time.perf_counter() - started
        sandbox.stop(process)
        return seconds

    with Lab(sandbox) as one, Lab(sandbox) as five:
        alone, among = Subject.started(one, "ThermoMeterCT"), start_all(five)
        floor_server, floor_device = _register_floor(one, "ThermoMeterCT", 9600)
        others = [each for each in among if each.class_name != alone.class_name]
        (pyrometer,) = set(among) - set(others)
        one.stop(), five.stop()

        def ours(lab: Lab, subject: Subject, tree: Path = THIS_TREE) -> float:
            return start_time(
                lambda: start_server(sandbox, lab.server, tree), subject.name, "ObjectTemperature"
            )

        rounds, earlier = [], tree_of(SECOND)
        for _ in range(_STARTS):
            floor = start_time(
                lambda: start_floor(sandbox, floor_server), floor_device, "ReplyLength"
            )
            times = [floor, ours(one, alone), ours(one, alone, earlier), ours(five, pyrometer)]
            for subject in others:
                subject.host.begin(Outage.SILENCE)
            rounds.append([*times, ours(five, pyrometer)])
            for subject in others:
                subject.host.end(Outage.SILENCE)
    floor, single, released, present, absent = map(statistics.median, zip(*rounds, strict=True))
    measured = f"{single / floor:.2f} x floor ({single:.2f} s); {SECOND} {released / floor:.2f} x"
    yield Row("Server start to first valid reading", "1.5 x floor", measured, single <= 1.5 * floor)
    yield Row(
        "The same with four of five instruments absent",
        "no slower (within 5%)",
        f"{absent / present:.2f} x all present ({present:.2f} s)",
        absent <= 1.05 * present,
    )


def floor_properties(class_name: str, url: str) -> dict[str, object]:
    simulator = profile_of(class_name).simulator()
    return {
        "Port": url,
        "BaudRate": simulator.baud_rate,
        "StopBits": simulator.stop_bits,
        "Steps": [f"{sent.hex()}:{length}" for sent, length in FLOOR_STEPS[class_name]],
    }


def _register_floor(lab: Lab, class_name: str, baud_rate: int) -> tuple[str, str]:
    simulator, number = profile_of(class_name).simulator(), next(_floors)
    simulator.baud_rate = baud_rate
    properties = floor_properties(class_name, lab.host(simulator).url) | {"BaudRate": baud_rate}
    lab.sandbox.register(f"Floor/{number}", f"floor/floor/{number}", "Floor", properties)
    return f"Floor/{number}", f"floor/floor/{number}"


def start_floor(sandbox: Sandbox, server: str) -> "subprocess.Popen[bytes]":
    return sandbox.start_server(server, program=[str(HERE / "floor.py")])


def _read(device: str, attribute: str) -> object:
    with suppress(tango.DevFailed):
        return tango.DeviceProxy(device).read_attribute(attribute).value
    return None
