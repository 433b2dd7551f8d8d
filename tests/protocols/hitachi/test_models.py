"""The driver on each simulated model, against the manual's comparison table."""

from contextlib import contextmanager

import pytest

from protocols.errors import ConfigurationError, InvalidValueError, NotSupportedError
from protocols.hitachi import Hitachi
from protocols.hitachi.simulator import HitachiSimulator
from protocols.simulation import Fault, Host
from tests.protocols.hitachi.sessions import AT_ONCE

OPTIONAL = {
    "RESET_CONT": ("trigger_mode", "RESET_CONT"),
    "VD_CONT": ("trigger_mode", "VD_CONT"),
    "TRIG-B": ("trigger_polarity_b", "NEGATIVE"),
    "HD": ("hd_reset", True),
    "binning": ("vertical_binning", True),
}
# Maxima of shutter value, gain, gain in dB, black level, its offset and lines; features.
TABLE = {
    "KP-F30": (0x312, 462, 18.48, 31, 76, 494, "RESET_CONT VD_CONT TRIG-B HD"),
    "KP-F80": (0x332, 462, 18.48, 31, 76, 768, "RESET_CONT VD_CONT TRIG-B HD"),
    "KP-F200": (0x3A1, 462, 18.48, 31, 76, 1236, "VD_CONT TRIG-B HD"),
    "KP-FB30": (0x312, 300, 12.0, 32, 128, 494, "binning"),
    "KP-F31": (0x2D0, 336, 12.0288, 32, 128, 494, "binning"),
    "KP-F230": (0x342, 336, 12.0288, 32, 128, 1236, "binning"),
}
SPEEDS = {
    "KP-F30": (60, 250, 500, 1000, 2000, 4000, 10000, 50000),
    "KP-F80": (36, 60, 125, 250, 1000, 2000, 10000, 50000),
    "KP-F200": (15, 60, 125, 250, 1000, 2000, 10000, 50000),
    "KP-FB30": (60, 250, 500, 1000, 2000, 4000, 10000, 50000),
    "KP-F31": (120, 250, 500, 1000, 2000, 4000, 10000, 50000),
    "KP-F230": (30, 60, 125, 250, 1000, 2000, 10000, 50000),
}
NAMELESS = ("KP-F30SCL", "KP-F80SCL", "KP-F200SCL")


@contextmanager
def driver_on(simulator, **options):
    with Host(simulator, tcp_port=0) as host, Hitachi(host.url, **options) as camera:
        yield camera
    assert not simulator.violations


def fast(model="KP-F30PCL"):
    return HitachiSimulator(baud_rate=AT_ONCE, model=model)


@pytest.mark.parametrize("version", ["PCL", "SCL"])
@pytest.mark.parametrize("family", TABLE)
def test_each_model_has_its_limits_speeds_and_features(family, version):
    shutter, gain, decibels, black, offset, lines, features = TABLE[family]
    name, simulator = family + version, fast(family + version)
    with driver_on(simulator, model=name if name in NAMELESS else None) as camera:
        assert camera.model_name == name
        maxima = {"shutter_value": shutter, "gain_raw": gain, "gain": decibels}
        for setting, most in (maxima | {"black_level": black, "partial_scan_width": lines}).items():
            setattr(camera, setting, most)
            assert getattr(camera, setting) == most
            with pytest.raises(InvalidValueError, match=f"to {most:g}"):
                setattr(camera, setting, most + 1)
        assert camera.black_offset == offset
        for preset, speed in enumerate(SPEEDS[family], 1):
            simulator.settings["shutter preset"] = preset
            assert camera.exposure_time == 1 / speed
        for feature, (setting, value) in OPTIONAL.items():
            if feature in features.split():
                setattr(camera, setting, value)
            else:
                with pytest.raises(NotSupportedError, match=f"{name} has no .*{feature}"):
                    setattr(camera, setting, value)
        if name in NAMELESS:
            with pytest.raises(NotSupportedError, match="no user area"):
                camera.read_user_word(22)
        else:
            assert camera.read_user_word(22) == 0
        camera.save_settings()
    assert simulator.stored == simulator.settings


@pytest.mark.parametrize(("model", "steps"), [("KP-F30PCL", 126), ("KP-F31PCL", 141)])
def test_gain_goes_to_the_nearest_step_of_the_model(model, steps):
    simulator = fast(model)
    with driver_on(simulator) as camera:
        camera.gain = 5.03
    assert list(simulator.actions) == [("set gain", steps)]


@pytest.mark.parametrize("answer", [b"", b"\x15", b"\x06", b"\x06\x02000000\x03DA"])
def test_a_camera_without_a_name_needs_the_model_however_it_declines(answer):
    simulator = fast("KP-F80SCL")
    simulator.answer_without_memory = answer
    with pytest.raises(ConfigurationError, match="Set the property Model"), driver_on(simulator):
        pass
    with driver_on(simulator, model="kp-f80scl") as camera:
        assert (camera.model_name, camera.gain) == ("KP-F80SCL", 6.0)
        assert camera.timeouts == camera.bad_frames == 0


@pytest.mark.parametrize("model", ["KP-F30SCL", "KP-F31SCL", "KP-F80PCL"])
def test_a_name_that_contradicts_the_model_is_refused(model):
    with (
        pytest.raises(ConfigurationError, match=f"{model}, but the camera calls itself KP-F31PCL"),
        driver_on(fast("KP-F31PCL"), model=model),
    ):
        pass


def test_an_unknown_name_is_refused():
    simulator = fast()
    simulator.memory[16:32] = b"KP-F500SCL      "
    with pytest.raises(ConfigurationError, match="'KP-F500SCL', which is no"), driver_on(simulator):
        pass


def test_one_lost_reply_does_not_make_a_camera_nameless():
    with Host(fast(), tcp_port=0) as host:
        host.faults.plan(Fault.LOST_REPLY, skip=2)
        with Hitachi(host.url) as camera:
            assert camera.model_name == "KP-F30PCL"
        assert host.faults.injected[Fault.LOST_REPLY] == 1
