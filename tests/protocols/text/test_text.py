"""The text kit: dialects against literal bytes, strict replies, and a controller of six gauges."""

import time
from contextlib import contextmanager

import pytest

from device_servers.testing import simulated  # noqa: F401
from protocols.catalog import Catalog
from protocols.codec import FLAG, INTEGER, TEXT, Decades, number
from protocols.command import Argument, command
from protocols.errors import (
    BadReplyError,
    BusyError,
    InvalidValueError,
    NoMeasurementError,
    NotAllowedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.live import Listener, Live, Quality
from protocols.parameter import Kind, Parameter
from protocols.register import Bits, Computed
from protocols.simulation import Fault
from protocols.text import Ask, Channel, Channels, Dialect, TextDriver
from protocols.text.forms import form_of
from protocols.text.simulation import TextSimulator
from tests.support import transcript, wait_until

# ruff: noqa: F811


def meter(**dialect):
    class Meter(TextDriver, timeout=0.1):
        baud_rates = (115200,)
        bus_addresses = range(7, 10)
        _pair = Ask("P?", "{:d},{:f}", set="P {:d},{:.1f}", invalid=("OVER",))
        level = Parameter(Ask("L?", "{:d}", set="L {:d}"), INTEGER, Kind.SETTING, doc="")
        on = Parameter(_pair[0], FLAG, Kind.SETTING, doc="")
        rate = Parameter(_pair[1], number(), Kind.SETTING, doc="")
        label = Parameter(Ask("N?", "{:s}", set="N {:s}"), TEXT, Kind.SETTING, doc="")
        _status = Bits(Ask("S?", "{:02X}"), 0x30)
        flow = Parameter(
            Ask("F?", "{:f}").valid_if(_status, [0], [1]), number(), Kind.READING, doc=""
        )

    Meter.dialect = Dialect(**{"request_end": "\r", "reply_end": "\r\n"} | dialect)
    return Meter


@contextmanager
def talking(*rows, **dialect):
    with transcript((b"L?\r", b"1\r\n"), *rows) as script, meter(**dialect)(script.url) as driver:
        yield driver


DIALECTS = {
    "silent": ({}, [(b"L?\r", b"0\r\n")], [(b"L 5\r", b""), (b"L?\r", b"5\r\n")]),
    "ack": ({"ack": "OK"}, [(b"L?\r", b"0\r\n")], [(b"L 5\r", b"OK\r\n")]),
    "repeats": ({"ack": "{command}"}, [(b"L?\r", b"0\r\n")], [(b"L 5\r", b"L 5\r\n")]),
    "replies": ({"ack": "{reply}"}, [(b"L?\r", b"0\r\n")], [(b"L 5\r", b"5\r\n")]),
    "enquiry": (
        {"ack": "\x06", "enquiry": "\x05"},
        [(b"L?\r", b"\x06\r\n"), (b"\x05", b"0\r\n")],
        [(b"L 5\r", b"\x06\r\n")],
    ),
    "terminal": (
        {"echo": "\r\n", "prompt": "> "},
        [(b"L?\r", b"L?\r\n0\r\n> ")],
        [(b"L 5\r", b"L 5\r\n> "), (b"L?\r", b"L?\r\n5\r\n> ")],
    ),
    "bus": (
        {
            "request_start": "#{address:02d}",
            "reply_start": "*{address:02d}",
            "checksum": lambda line: b"%02X" % (sum(line) % 256),
            "ack": "",
        },
        [(b"#07L?15\r", b"*070C1\r\n")],
        [(b"#07L 52B\r", b"*0791\r\n")],
    ),
}


@pytest.mark.parametrize(("dialect", "read", "write"), DIALECTS.values(), ids=DIALECTS)
def test_driver_and_derived_simulator_keep_to_the_bytes(dialect, read, write):
    with transcript(*read, *read, *write) as script, meter(**dialect)(script.url) as driver:
        assert driver.level == 0
        driver.level = 5
    simulator, rows = TextSimulator.of(meter(**dialect))(), read + write
    assert [(request, simulator.talk(request)) for request, _ in rows] == rows


@pytest.mark.parametrize(
    ("form", "good", "bad"),
    [
        (
            "{:f}",
            ["+077.350", "1", "-.5", " 1e-3"],
            ["", "nan", "1e999", "1_0", "7#7", "1,2", "1\n"],
        ),
        ("{:.4E}", ["1.2345E-03"], ["1.234E-03", "1.2345E03", "12345E-03"]),
        ("{:02d}{:03d}", ["01002"], ["0102", "010022", "01 02"]),
        ("{:<|>|}{:f} V", ["<1.0 V", "1 V"], ["=1 V", "1 mV", "1"]),
        ("{:s},{:d}", ["a b,1", ",1"], ["a\x00,1", "a,b,1"]),
        ("{:f}" * 30, [], ["1" * 250 + "x"]),
    ],
)
def test_a_reply_must_fit_whole(form, good, bad):
    assert [line for line in good + bad if form_of(form).split(line)] == good


@pytest.mark.parametrize("reply", [b"7#7\r\n", b"7" * 300 + b"\r\n", b"7\r\n7\r\n"])
def test_the_tail_of_a_damaged_reply_is_no_value(reply):
    with talking((b"L?\r", reply), (b"L?\r", b"2\r\n")) as driver:
        assert driver.level == 2


@pytest.mark.parametrize("reply", [b"*080C2\r\n", b"*071C1\r\n"])
def test_a_wrong_address_or_checksum_gives_no_value(reply):
    dialect, connecting, _ = DIALECTS["bus"]
    rows = [(b"#07L?15\r", reply)] * 3
    with (
        transcript(*connecting, *rows) as script,
        meter(**dialect)(script.url) as driver,
        pytest.raises(BadReplyError, match="checksum"),
    ):
        driver.read(type(driver).level)


def test_writing_a_field_keeps_the_others_to_the_last_digit():
    asked = (b"P?\r", b"0,+0.25\r\n")
    with talking(asked, asked, (b"P 1,+0.25\r", b"OK\r\n"), ack="OK") as driver:
        driver.on = True


@pytest.mark.parametrize("replies", [(b"0,5.5\r\n", b"0,55\r\n"), (b"0,OVER\r\n",) * 2])
def test_a_damaged_or_missing_field_is_not_written_back(replies):
    with talking(*((b"P?\r", each) for each in replies)) as driver, pytest.raises(BusyError):
        driver.on = True


@pytest.mark.parametrize(
    ("dialect", "rows", "error"),
    [
        ({}, [(b"L 5\r", b""), (b"L?\r", b"1\r\n")], RejectedError),
        ({}, [(b"L 5\r", b""), *[(b"L?\r", b"?\r\n")] * 3], OutcomeUnknownError),
        ({"errors": {"E{:d}": "out of range"}}, [(b"L 5\r", b"E12\r\n")], RejectedError),
        ({"ack": "OK"}, [(b"L 5\r", b"")], OutcomeUnknownError),
        ({"ack": "{reply}"}, [(b"L 5\r", b"4\r\n")], RejectedError),
    ],
)
def test_a_write_that_failed_says_so_and_is_not_repeated(dialect, rows, error):
    with talking(*rows, **dialect) as driver, pytest.raises(error):
        driver.level = 5


@pytest.mark.parametrize("text", ["a\rL 9", "a\n", "a;L 9", 'a"', "a,1", "\u00e9", "a" * 300])
def test_a_users_text_cannot_become_a_command(text):
    with talking() as driver:
        with pytest.raises(InvalidValueError):
            driver.label = text
        with pytest.raises(InvalidValueError):
            driver.send("SAY {:s}", text)


def test_a_status_with_its_own_question_is_asked_on_both_sides():
    rows = (b"S?\r", b"0F\r\n"), (b"F?\r", b"0.0\r\n"), (b"S?\r", b"20\r\n")
    with talking(*rows, (b"P?\r", b"1,OVER\r\n")) as driver:
        for name in ("flow", "rate"):
            with pytest.raises(NoMeasurementError):
                getattr(driver, name)


def test_the_gap_follows_replies_and_commands(simulated):
    driver, simulator, _ = simulated(meter(gap=0.05))
    began_at = time.monotonic()
    driver.level = 1
    driver.send("GO")
    assert time.monotonic() - began_at >= 3 * 0.05
    assert not simulator.violations


@pytest.mark.parametrize(
    "ask",
    [
        Ask("A?", "{}"),
        Ask("A? {ch}", "{:d}"),
        Ask("A?", "{:d}", set="A {1:d}"),
        Ask("A?", "{:d}", example="1.5"),
    ],
)
def test_a_mistaken_declaration_fails_at_once(ask):
    with pytest.raises(ValueError, match=r"field|example"):
        type("Wrong", (TextDriver,), {"a": Parameter(ask, INTEGER, Kind.READING, doc="")})


@pytest.mark.parametrize("body", [{"parity": "odd"}, {"check": meter().level}])
def test_a_member_may_not_hide_one_that_every_driver_has(body):
    with pytest.raises(TypeError, match=next(iter(body))):
        type("Wrong", (TextDriver,), body)


class Gauge(Channel):
    _all = Ask("PRX", "{:d},{:.4E}", each=",", example="0,1.0000E-03")
    _switch = Ask("SEN", "{:d}", set="SEN {ch},{:d}", each=",")
    _mbar = _all[1].valid_if(_all[0], good=[0], doubtful=[1, 2])

    pressure = Parameter(_mbar, number(decades=Decades(5, 1e-11)), Kind.READING, doc="Pressure")
    status = Parameter(_all[0], INTEGER, Kind.READING, doc="Status")
    switch = Parameter(_switch, INTEGER, Kind.CONTROL, limits=lambda g: (0, int(g.ch)), doc="")
    pascal = Parameter(
        Computed(lambda g: 100 * g.pressure), number(), Kind.READING, follows=(pressure,), doc=""
    )

    @command(Argument(int, "seconds"), changes=(pressure,))
    def degas(self, seconds):
        """Heat gauge {ch}."""
        self.send("DGS {ch},{:d}", seconds)


class SixGauges(TextDriver):
    baud_rates = (115200,)
    dialect = Dialect(
        request_end="\r\n", reply_end="\r\n", ack="\x06", enquiry="\x05", errors={"\x15": "NAK"}
    )
    gauge = Channels(Gauge, range(1, 7))


TWELVE = [getattr(SixGauges, f"gauge{n}_{k}") for n in range(1, 7) for k in ("pressure", "status")]


def test_each_gauge_has_its_own_value_quality_and_command(simulated):
    driver, simulator, _ = simulated(SixGauges)
    simulator.replies["PRX"] = ",".join(f"{n},{n + 1}.0000E-03" for n in (0, 1, 2, 3, 8, 0))
    with Live(driver) as live:
        samples = live.read(*TWELVE[::2], SixGauges.gauge2_pascal)
        live.write(SixGauges.gauge3_switch, 3)
        live.call(SixGauges.gauge5_degas, 30)
        with pytest.raises(InvalidValueError):
            driver.gauge["2"].switch = 3
    assert [each.value for each in samples] == [1e-3, 2e-3, 3e-3, None, None, 1e-3, 0.2]
    assert [each.quality for each in samples[:4]] == [
        Quality[name] for name in ("VALID", "WARNING", "WARNING", "INVALID")
    ]
    assert [each.name for each in simulator.actions] == ["SEN 3,3", "DGS 5,30"]
    assert simulator.replies["SEN"] == "0,0,3,0,0,0"
    declared = Catalog.of("SixGauges", SixGauges).commands["Gauge5Degas"]
    assert (declared.doc, declared.changes) == ("Gauge 5: Heat gauge 5.", (TWELVE[8],))


def test_read_only_sends_no_command(simulated):
    driver, simulator, _ = simulated(SixGauges, read_only=True)
    with pytest.raises(NotAllowedError):
        driver.gauge1_degas(30)
    assert not simulator.actions


@pytest.mark.parametrize("fault", [Fault.LOST_BYTE, Fault.EXTRA_BYTE, Fault.LATE])
def test_a_damaged_reply_is_asked_for_again(simulated, fault):
    driver, _, host = simulated(SixGauges)
    host.faults.plan(fault, skip=1)
    assert (driver.gauge6_pressure, driver.retries) == (1e-3, 1)


def test_polling_twelve_values_fetches_their_reply_once_a_period(simulated):
    driver, simulator, _ = simulated(SixGauges)
    fetches = []

    class Counter(Listener):
        def on_sample(self, parameter, sample):
            if parameter is TWELVE[0]:
                fetches.append(simulator.requests["PRX"])

    with Live(driver, Counter()) as live:
        for each in TWELVE:  # One by one, as operators set periods.
            live.watch(each, 0.1)
            live.read(each)
        fetches.clear()
        wait_until(lambda: len(fetches) > 7)
    assert fetches[7] - fetches[2] == 5
