from enum import Enum

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.errors import InvalidValueError
from protocols.typed_values import Expected, parse_arguments, parse_value

FARADS = Expected("Capacitance", float, "pF")
MBAR = Expected("pressure", float, "mbar")
STEPS = Expected("steps", int, "count")
PLAIN = Expected("Emissivity", float)
FLAG = Expected("Light", bool)
TEXT = Expected("Name", str)
MODE = Expected.of("Mode", Enum("Mode", "FAST ONE_TRIGGER"))
CELSIUS = Expected("Thresholds", float, "degC", is_sequence=True)
WHOLE = Expected("Positions", int, is_sequence=True)
NAMES = Expected("Fields", str, is_sequence=True)


@pytest.mark.parametrize(
    ("expected", "text", "value"),
    [
        (FARADS, "500 pF", 500.0),
        (FARADS, " 500pf ", 500.0),
        (FARADS, "1500,25 pF", 1500.25),
        (PLAIN, "0,950", 0.95),
        (PLAIN, "-.5", -0.5),
        (MBAR, "1,5e-7mbar", 1.5e-7),
        (STEPS, "\N{MINUS SIGN}20", -20),
        (STEPS, "20.0", 20),
        (STEPS, "9007199254740993", 9007199254740993),
        (FLAG, "ON", True),
        (FLAG, "false", False),
        (TEXT, " =1, 2 ", " =1, 2 "),
        (MODE, "one trigger", "ONE_TRIGGER"),
        (CELSIUS, "[1, -2.5]", [1.0, -2.5]),
        (CELSIUS, "0,5 0,6", [0.5, 0.6]),
        (CELSIUS, "0,5; 0,6", [0.5, 0.6]),
        (CELSIUS, "0.5,0.6", [0.5, 0.6]),
        (CELSIUS, "1 °C 2 degC", [1.0, 2.0]),
        (WHOLE, "1,2,3", [1, 2, 3]),
        (NAMES, "OBJECT, head BOX", ["OBJECT", "head", "BOX"]),
    ],
)
def test_what_is_understood(expected, text, value):
    assert repr(parse_value(text, expected)) == repr(value)


@pytest.mark.parametrize(
    ("expected", "text", "advice"),
    [
        (FARADS, "0.5 nF", "in pF"),
        (FARADS, "1,500", "1.500 or 1500"),
        (FARADS, "1,500.5", "a number"),
        (FARADS, "1 500", "a number"),
        (MBAR, "1 Mbar", "in mbar"),
        (PLAIN, "95 %", "without a unit"),
        *((PLAIN, text, "a number") for text in ("", "nan", "inf", "1e999", "1_0", "0x10")),
        *((STEPS, text, "whole number") for text in ("1.5", "1.000", "9" * 5000)),
        (FLAG, "2", "true or false"),
        (MODE, "0", "FAST, ONE_TRIGGER"),
        (CELSIUS, "1,5", "decimal sign"),
        (CELSIUS, "0,5, 0,6", "decimal sign"),
        (CELSIUS, "1 2 K", "in degC"),
        (WHOLE, "1,,2", "missing"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_what_is_refused(expected, text, advice):
    with pytest.raises(InvalidValueError, match=advice):
        parse_value(text, expected)


def test_a_unit_may_be_a_word_among_the_arguments():
    assert parse_arguments(["1e-7", "mbar", "2e-7", "mbar"], [MBAR, MBAR]) == [1e-7, 2e-7]
    assert parse_arguments(["5", "fast"], [STEPS, MODE]) == [5, "FAST"]
    for words in ([], ["1"], ["1", "2", "3"]):
        with pytest.raises(InvalidValueError, match="Give steps in count, then pressure in mbar"):
            parse_arguments(words, [STEPS, MBAR])
    with pytest.raises(InvalidValueError, match="no argument"):
        parse_arguments(["1"], [])


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_number_comes_back(number):
    assert parse_value(f"{number!r} pF", FARADS) == number
