"""A full bus, a burst, and the end of a move."""

import random
import statistics
import threading
import time
from collections.abc import Iterator

import numpy as np
import tango

from benchmarks.rigs import Row, cpu_share, exchange_seconds
from device_servers.facility.sandbox import Sandbox
from device_servers.registry import INSTRUMENTS
from tests.profiles import profile_of
from tests.support import Events, wait_for_state, wait_until
from tests.support.lab import Lab
from tests.support.subject import Subject

_UNITS = 32
_BURST_SECONDS = 60
_RATE_SECONDS = 10


def full_bus(sandbox: Sandbox) -> Iterator[Row]:
    profile, chance = profile_of("ThermoMeterCT"), random.Random(0)
    meters = [profile.simulator(address=n + 1) for n in range(_UNITS)]

    def temperatures_a_second() -> float:
        def count() -> int:
            return sum(meter.requests["01"] + meter.requests["2E"] for meter in meters)

        before = count()
        time.sleep(_RATE_SECONDS)
        return (count() - before) / _RATE_SECONDS

    with Lab(sandbox) as lab:
        host = lab.host(*meters)
        for address in range(1, _UNITS + 1):
            lab.add("ThermoMeterCT", Port=host.url, Address=address)
        devices = lab.start()
        for device in devices:
            wait_for_state(device, "ON", 60)
            wait_until(lambda: not device.PendingReads, 60)  # noqa: B023
        for device in devices:
            device.poll_attribute(
                "ObjectTemperature", 100
            )  # Half as much again as the bus carries.
        one_by_one = temperatures_a_second()

        waits = []
        for _ in range(200):
            time.sleep(chance.uniform(0.02, 0.06))
            device, started = chance.choice(devices), time.monotonic()
            device.write_attribute("Alarm1Threshold", 100.0)
            with host.operating():
                sets = (at for at, data in reversed(host.traffic) if data[1:2] == b"\x8a")
                waits.append(next(sets) - started)
        wait, limit = np.percentile(waits, 95), 2 * exchange_seconds(meters[0], 4) + 0.010
        yield Row(
            "A write on a saturated bus of 32, to the wire, 95th percentile",
            f"2 exchanges + 10 ms = {limit * 1e3:.1f} ms",
            f"{wait * 1e3:.1f} ms",
            bool(wait <= limit),
        )

        devices[0].StartLineMode()
        for n, (meter, device) in enumerate(zip(meters, devices, strict=True)):
            meter.mean_temperature = 400.0 + n
            wait_until(lambda: device.ObjectTemperature == meter.object_temperature)  # noqa: B023
        in_line = temperatures_a_second()
    yield Row(
        "Object temperatures of 32 pyrometers by line mode",
        "1.7 x one by one",
        f"{in_line / one_by_one:.2f} x ({in_line:.0f} a second)",
        in_line >= 1.7 * one_by_one,
    )


def burst(sandbox: Sandbox) -> Iterator[Row]:
    with Lab(sandbox) as lab:
        meter = profile_of("ThermoMeterCT").simulator(baud_rate=115200)
        device = lab.rig("ThermoMeterCT", meter, BaudRate=115200).device
        events = lab.enter_context(Events(device, "BurstTemperatures", "BurstTimes"))
        device.StartBurst()
        share = cpu_share(lab.process.pid, _BURST_SECONDS)
        device.StopBurst()
        time.sleep(1)
        received = sum(
            len(b) for b in events.values("BurstTemperatures") if isinstance(b, np.ndarray)
        )
    lost = meter.burst_frames - received
    yield Row(
        f"Burst at 115200 baud for {_BURST_SECONDS} s, to a subscriber",
        "none lost, under 15% of a core",
        f"{lost} of {meter.burst_frames} lost, {share:.1%} of a core",
        lost == 0 and share < 0.15,
    )


def end_of_move(sandbox: Sandbox) -> Iterator[Row]:
    for class_name, attribute, announcement in (
        ("FeturaZoom", "ZoomPosition", b"\x08\x00\x11\xd4"),
        ("CometCapacitor", "StepPosition", b"\xaa\x51"),
    ):
        with Lab(sandbox) as lab:
            subject = Subject.started(lab, class_name)
            delays = _delays_after_moves(subject, attribute, announcement)
        bytes_per_read = INSTRUMENTS[class_name].device_class.driver_class.bytes_per_read
        limit = 2 * exchange_seconds(subject.simulator, bytes_per_read) + 0.020
        median, late = statistics.median(delays), np.percentile(delays, 95)
        yield Row(
            f"End of a move to the ON event, {class_name}",
            f"2 exchanges + 20 ms = {limit * 1e3:.0f} ms",
            f"median {median * 1e3:.0f} ms, 95th percentile {late * 1e3:.0f} ms",
            bool(late <= limit),
        )


def _delays_after_moves(subject: Subject, attribute: str, announcement: bytes) -> list[float]:
    """An announcement marks the end. The lens's is off by default, so it is then dropped."""
    simulator, send, ends, arrived = (
        subject.simulator,
        subject.simulator.send,
        [],
        threading.Event(),
    )
    is_lens = subject.class_name == "FeturaZoom"
    if is_lens:
        simulator.configuration = 0x08

    def note_end(data: bytes, delay: float | None = None) -> None:
        if data.startswith(announcement):
            ends.append(time.monotonic())
        if not (is_lens and data.startswith(announcement)):
            send(data, delay)

    delays, chance = [], random.Random(0)

    def note_state(event: tango.EventData) -> None:
        if ends and event.attr_value.value == tango.DevState.ON:
            delays.append(time.monotonic() - ends[-1])
            arrived.set()

    simulator.send = note_end
    subject.device.subscribe_event("State", tango.EventType.CHANGE_EVENT, note_state)
    for n in range(60):
        arrived.clear()
        subject.device.write_attribute(attribute, chance.randrange(300, 450) + 300 * (n % 2))
        if not arrived.wait(30):
            raise RuntimeError(f"The move did not end: {subject.device.status()}")
    return delays
