"""The driver on each simulated model, against the manual's comparison table."""

import pytest

from protocols.errors import (
    ConfigurationError,
    InvalidValueError,
    NoMeasurementError,
    NotSupportedError,
)
from protocols.health import READY, Condition
from protocols.hitachi import Hitachi, TriggerMode
from protocols.simulation import Fault, Host
from tests.protocols.hitachi.sessions import driver_on, fast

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
    "KP-F31": (0x2D0, 336, 12.03, 32, 128, 494, "binning"),
    "KP-F230": (0x342, 336, 12.03, 32, 128, 1236, "binning"),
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
            assert camera.exposure_time == float(f"{1 / speed:.3g}")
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


def calling_itself(name, model="KP-F31SCL"):
    simulator = fast(model)
    simulator.memory[16:32] = name.ljust(16, b"\0")
    return simulator


@pytest.mark.parametrize(
    ("name", "model"),
    [
        (b"KP-F31PCL", "KP-F30SCL"),
        (b"KP-F31PCL", "KP-F31SCL"),
        (b"KP-F31PCL", "KP-F80PCL"),
        (b"KP-F31", "KP-F30SCL"),
        (b"KP-FB30", "KP-F30PCL"),
    ],
)
def test_a_name_that_contradicts_the_model_is_refused(name, model):
    with (
        pytest.raises(ConfigurationError, match=f"{model}, but .* calls itself {name.decode()}"),
        driver_on(calling_itself(name), model=model),
    ):
        pass


@pytest.mark.parametrize("model", ["KP-F31SCL", None])
@pytest.mark.parametrize(
    "name", [b"KP-F31", b"kpf31 scl", b"F31SCL", b"KP-F31PCL/SCL", b"HITACHI KP-F31", b"KP-F31 V1"]
)
def test_any_spelling_of_a_known_name_works(name, model):
    with driver_on(calling_itself(name), model=model) as camera:
        assert (camera.model_name, camera.gain) == (name.decode(), 5.37)
        assert camera.check() == READY


@pytest.mark.parametrize("name", [b"KP-F500SCL", b"KP-F310", b"KP-F3", b"PKF-13CS\0L", b"K\0P\0"])
def test_an_unknown_name_yields_to_the_model_and_shows_in_status(name):
    with (
        pytest.raises(ConfigurationError, match=r"no known model.*set the property Model"),
        driver_on(calling_itself(name)),
    ):
        pass
    with driver_on(calling_itself(name), model="KP-F31SCL") as camera:
        assert (camera.gain, camera.serial_number) == (5.37, "K0412345")
        assert camera.health.condition is Condition.ON
        assert f"'{camera.model_name}', an unknown name" in camera.health.text


@pytest.mark.parametrize("mode", TriggerMode)
def test_the_exposure_time_is_known_only_where_the_shutter_sets_it(mode):
    with driver_on(fast()) as camera:
        camera.trigger_mode = mode
        if mode.name in ("OFF", "FIXED"):
            assert camera.exposure_time == 1 / 500
        else:
            with pytest.raises(NoMeasurementError, match=mode.name):
                _ = camera.exposure_time


def test_one_lost_reply_does_not_make_a_camera_nameless():
    with Host(fast(), tcp_port=0) as host:
        host.faults.plan(Fault.LOST_REPLY, skip=2)
        with Hitachi(host.url) as camera:
            assert camera.model_name == "KP-F30PCL"
        assert host.faults.injected[Fault.LOST_REPLY] == 1
