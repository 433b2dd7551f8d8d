"""Stock Taurus rewrites a set value that its format rounds. tests/facility tries the real form."""

import re

import pytest

from device_servers.core import expose
from device_servers.registry import INSTRUMENTS
from device_servers.tango_db.display import display_format
from protocols.codec import Scaled, number
from protocols.digitel import PressureUnit
from protocols.digitel.codecs import from_mbar, to_mbar
from protocols.fetura.magnification import MagnificationCurve, nominal_table
from protocols.hitachi.models import MODELS
from protocols.parameter import Kind, Parameter
from protocols.register import Computed

ATTRIBUTES = {
    f"{name}.{attribute}": exposed
    for name, entry in INSTRUMENTS.items()
    for attribute, exposed in entry.device_class.catalog().attributes.items()
}
WRITABLE_FLOATS = [
    name
    for name, each in ATTRIBUTES.items()
    if each.parameter.writable and each.configuration["dtype"] is float
]


def in_taurus(exposed, value):
    """It prints the format's precision as fixed decimals, whatever the letter."""
    precision = re.fullmatch(r"%\d*\.(\d+)[efg]", exposed.configuration["format"])[1]
    return float(f"{value:.{precision}f}")


def rounded_by_format(exposed, values):
    """Those that Taurus's default formatter, or printf, changes by more than Taurus allows."""
    assert values
    return [
        value
        for value in values
        for shown in (in_taurus(exposed, value), float(exposed.configuration["format"] % value))
        if abs(shown - value) > 1e-15 + 1e-15 * abs(shown)
    ]


def pressures():
    texts = [f"{n / 100:.2f}E-{power:02}" for n in range(100, 1000, 7) for power in range(2, 13)]
    return [0.0, *(to_mbar(text, unit) for text in texts for unit in PressureUnit)]


def magnifications():
    measured = ((1, 0.51234567891), (333, 1.2071), (1000, 6.4987))
    curves = map(MagnificationCurve, (measured, *map(nominal_table, (0.001, 0.52, 1000))))
    return [curve.magnification(position) for curve in curves for position in range(1, 1001)]


def gains():
    return [model.decibels(n) for model in MODELS.values() for n in range(model.max_gain + 1)]


HELD = {
    "FeturaZoom.Magnification": magnifications,
    "HitachiKPF.Gain": gains,
    "DigitelSPCe.SetpointOn": pressures,
    "DigitelSPCe.SetpointOff": pressures,
    "DigitelSPCe.FoldbackPressure": pressures,
    "DigitelSPCe.PumpSize": lambda: [n / 100 for n in range(0, 120_000, 37)],
    "DigitelSPCe.CalibrationFactor": lambda: [n / 100 for n in range(1000)],
}
HELD |= {name.replace("DigitelSPCe", "DigitelQPC"): held for name, held in HELD.items()}


@pytest.mark.parametrize("name", WRITABLE_FLOATS)
def test_every_set_value_survives_its_format(name):
    exposed = ATTRIBUTES[name]
    decode = exposed.parameter.codec.decode
    values = HELD[name]() if name in HELD else [decode(raw) for raw in range(0, 0x10000, 17)]
    assert rounded_by_format(exposed, values) == []


@pytest.mark.parametrize("codec", [Scaled(16), Scaled(3), Scaled(0.2), number()])
def test_a_new_driver_needs_to_declare_nothing_more(codec):
    register = Computed(lambda driver: 0, lambda driver, raw: None)
    exposed = expose(Parameter(register, codec, Kind.SETTING, doc="Level"))
    values = [codec.decode(raw) for raw in range(1000)] if codec.resolution else [1e-9 / 3, 1e3 / 7]
    assert [v for v in values if abs(in_taurus(exposed, v) - v) > 1e-15] == []


@pytest.mark.parametrize(
    ("name", "smallest"),
    [
        ("DigitelSPCe.Pressure", 1.33e-12),
        ("DigitelSPCe.Current", 1.25e-10),
        ("HitachiKPF.ExposureTime", 1 / 50000),
    ],
)
def test_small_readings_keep_their_digits(name, smallest):
    assert in_taurus(ATTRIBUTES[name], smallest) == smallest


def test_a_rounded_value_leads_back_to_the_instruments_own():
    texts = [f"{n / 10:.1f}E-{power:02}" for n in range(10, 100) for power in range(2, 13)]
    for unit in PressureUnit:
        assert [from_mbar(to_mbar(text, unit), unit) for text in texts] == texts
    for curve in map(MagnificationCurve, map(nominal_table, (0.001, 0.52, 1000))):
        assert all(curve.position(curve.magnification(n)) == n for n in range(1, 1001))
    for model in MODELS.values():
        steps = range(model.max_gain + 1)
        assert all(round(model.decibels(n) / model.gain_step) == n for n in steps)
    codec = ATTRIBUTES["ThermoMeterCT.TweakGain"].parameter.codec
    assert all(codec.encode(codec.decode(raw)) == raw for raw in range(0x10000))


def test_our_clients_show_an_exponent_unless_an_operator_has_set_a_format():
    catalog = INSTRUMENTS["DigitelSPCe"].device_class.catalog()
    described = catalog.description()["attributes"]["Pressure"]
    declared = catalog.attributes["Pressure"].configuration["format"]
    assert display_format(declared, described) % 2.6664e-9 == "2.67e-09"
    assert described["display"]["logarithmic"]
    assert display_format("%.5e", described) == "%.5e"
    assert display_format("%.2e", {}) == "%.2e"
