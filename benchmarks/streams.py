"""A full bus, and a burst."""

import random
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.rigs import Row, cpu_share, exchange_seconds
from device_servers.tools.sandbox import Sandbox
from tests.profiles import profile_of
from tests.support import Events, wait_for_state, wait_until
from tests.support.lab import Lab

_UNITS = 32
_BURST_SECONDS = 60
_RATE_SECONDS = 5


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
