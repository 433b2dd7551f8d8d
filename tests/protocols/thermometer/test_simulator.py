import random

import pytest

from protocols.thermometer.simulator import ThermoMeterSimulator
from tests.profiles.thermometer import steady


def answer(meter, request, seconds=0.002):
    return meter.talk(bytes.fromhex(request), seconds).hex(" ").upper()


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("01", "11 94"),
        ("B5 01", "11 94"),
        ("0E", "3D CC 5D"),
        ("2D", "01"),
        ("8A 04 D3 5D 0A", "04 D3 04 D3"),
        ("24 01", "01 0B 0A 56"),
        ("A4 02 00 4A 8C 60", "02 00 4A 8C"),
        ("28 02", "02 51"),
        ("23 00", "00 03 C0"),
        ("A3 73 00 14 C4 23 03", "73 00 14 03 00 14"),
        ("A3 72 1F 40 8D", ""),
        ("AD 00 AD 84 03 B6 AD 01 2D", "00 03 B6 01 01"),
        ("88 00 0A 82 87 00 14 93 08", "00 0A 00 14 00 00"),
        ("B0 84 03 B6 31 B0 01 04", "03 B6"),
    ],
)
def test_answers(request_, reply):
    assert answer(steady(), request_) == reply


def test_a_missing_checksum_swallows_the_next_request():
    meter = steady()
    assert answer(meter, "84 03 B6", seconds=5) == answer(meter, "01") == ""
    assert not meter.actions


def test_a_needless_checksum_is_run_as_a_command_until_the_next_power_up():
    meter = steady()
    assert answer(meter, "AD 00 AD 84 03 89 0E") == "00 03 89 3D CC 5D"
    meter.power_cycle()
    assert answer(meter, "2D", seconds=1) == ""
    assert answer(meter, "2D 04") == "01 03 89"


def test_on_a_bus_it_answers_only_to_its_address():
    meter = steady(address=5)
    assert answer(meter, "02 B4 02 B4 84 03 B6 31") == ""
    assert answer(meter, "B5 90 06 96 B5 02 B6 02") == "06 05 23"


def test_the_reading_drifts_and_follows_emissivity_within_the_range():
    meter = ThermoMeterSimulator()
    assert answer(meter, "01", seconds=10) != answer(meter, "01")
    before = meter.object_temperature
    answer(meter, "84 01 F4 71")
    assert meter.object_temperature > before + 50
    answer(meter, "84 00 64 E0 85 00 64 E1")
    assert meter.object_temperature == 975


@pytest.mark.parametrize(
    ("setting", "soon", "later"),
    [
        ("86 00 0A 8C", pytest.approx(318.4, abs=0.2), 300),
        ("86 00 0A 8C 9C 01 9D", 300, 300),
        ("88 00 32 BA", 350, 300),
        ("87 00 32 B5", 300, 300),
        ("9D 01 9C", 350, 350),
    ],
    ids=["averaging", "smart averaging", "peak hold", "valley hold", "advanced hold"],
)
def test_signal_processing_after_a_fall(setting, soon, later):
    meter = steady()
    answer(meter, setting + " 01")
    meter.mean_temperature = 300
    meter.talk(seconds=1)
    assert (meter.object_temperature, meter.actual_temperature) == (soon, 300)
    meter.talk(seconds=20)
    assert meter.object_temperature == later


def test_a_burst_fills_the_line():
    meter = steady(baud_rate=115200)
    answer(meter, "51 10 00 00 00 41")
    assert answer(meter, "52 01 53", seconds=1.0004).startswith("01 AA AA 11 94 AA AA 11 94")
    assert meter.burst_frames == 2880
    assert answer(meter, "52 00 52", seconds=1) == "00"


def test_fillers_end_whatever_garbage_began():
    for seed in range(200):
        meter = steady()
        meter.talk(random.Random(seed).randbytes(40) + bytes(5), 0.001)
        meter.talk(bytes.fromhex("52 00 52 00 2F 00 00"))
        assert answer(meter, "0E") == "3D CC 5D", seed
