"""The driver against byte strings of the manual. Where it has none, the data is made up."""

from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from protocols.errors import InvalidValueError, NoReplyError, OutcomeUnknownError, RejectedError
from protocols.simulation import Host
from protocols.thermometer import (
    AlarmSource,
    AmbientSignal,
    Contact,
    MaterialAlarm,
    ObjectSignal,
    OutputMode,
    ThermoMeter,
)
from protocols.thermometer.simulator import ThermoMeterSimulator
from tests.support import transcript

INFORMATION = "00 16 01 F4 29 FE"
WITH_CHECKSUMS, WITHOUT_CHECKSUMS = ("2D", "01"), ("2D", "00")
FILLER = ("00 00 00 00 00", "")
HEAD_CODE = [("24 00", "00 05 9A 70"), ("24 01", "01 0B 0A 56"), ("24 02", "02 00 4A 8C")]
FIVE_TEMPERATURES = "04 D3 04 4C 04 B0 05 14 05 78"


def twice(*rows):
    """The first value of anything is confirmed by asking again."""
    return [row for row in rows for _ in range(2)]


HELLO = twice(("01", "04 D3"), ("45", INFORMATION))


@contextmanager
def meter_that_answers(*rows, address=None):
    """It has already told 23.5 degC, and that checksums are on."""
    prefix = "" if address is None else f"{0xB0 + address:02X} "
    start = [(prefix + request, reply) for request, reply in HELLO + twice(WITH_CHECKSUMS)]
    with (
        transcript(*start) as script,
        ThermoMeter(script.url, address=address, timeout=0.3) as meter,
    ):
        assert meter.checksums
        script.expect(*rows)
        yield meter


def column(number, first):
    """A column of the material table, with the first entry's data in all."""
    return [(f"23 {entry}{number}", f"{entry}{number} {first}") for entry in range(8)]


@pytest.mark.parametrize(
    ("name", "rows", "value"),
    [
        ("object_temperature", [("01", "04 D3")], 23.5),
        ("head_temperature", [("02", "04 4C")], 10.0),
        ("box_temperature", [("03", "04 B0")], 20.0),
        ("actual_temperature", [("81", "03 B6")], -5.0),
        ("emissivity", [("04", "03 B6")], 0.95),
        ("serial_number", [("0E", "3D CC 5D")], "4050013"),
        ("checksums", [WITH_CHECKSUMS], True),
        ("range_low", [], -50.0),
        ("range_high", [], 975.0),
        ("head_code", HEAD_CODE, "B6JG M2IM 0IKC"),
        ("alarm1_source", [("28 00", "00 80")], AlarmSource.BOX),
        ("alarm1_contact", [("28 00", "00 80")], Contact.NORMALLY_CLOSED),
        ("alarm1_threshold", [("0A", "04 1A")], 5.0),
        ("alarm2_source", [("28 01", "01 90")], AlarmSource.BOX),
        ("alarm2_contact", [("28 01", "01 90")], Contact.NORMALLY_OPEN),
        ("alarm2_threshold", [("0B", "05 DC")], 50.0),
        ("alarm3_source", [("28 02", "02 51")], AlarmSource.HEAD),
        ("alarm3_contact", [("28 02", "02 51")], Contact.NORMALLY_OPEN),
        ("ambient_output_signal", [("28 02", "02 51")], AmbientSignal.VOLTAGE_0_5),
        ("alarm3_threshold", [("0C", "06 A5")], 70.1),
        ("alarm4_contact", [("28 03", "03 23")], Contact.NORMALLY_CLOSED),
        ("object_output_signal", [("28 03", "03 23")], ObjectSignal.CURRENT_4_20),
        ("object_output_mode", [("28 03", "03 2B")], OutputMode.ALARM),
        ("alarm4_threshold", [("0D", "0B B8")], 200.0),
        ("material_emissivities", column(0, "03 C0"), (0.96,) * 8),
        ("material_thresholds_a", column(1, "04 B0"), (20.0,) * 8),
        ("material_thresholds_b", column(2, "07 D0"), (100.0,) * 8),
        ("material_alarm_a", [("23 03", "03 00 31")], MaterialAlarm.ALARM_4),
        ("material_alarm_b", [("23 03", "03 00 31")], MaterialAlarm.ALARM_2),
        ("tweak_gain", [("27", "60 00")], 0.75),
        ("tweak_offset", [("26", "03 D9")], -1.5),
        ("advanced_hold_hysteresis", [("22", "00 19")], 2.5),
    ],
)
def test_reads(name, rows, value):
    is_known = name in ("object_temperature", "checksums")
    with meter_that_answers(*(rows if is_known else twice(*rows))) as meter:
        assert getattr(meter, name) == value


@pytest.mark.parametrize(
    ("name", "value", "reads", "sets"),
    [
        ("alarm1_threshold", 23.5, [], [("8A 04 D3 5D", "04 D3")]),
        ("emissivity", 0.95, [], [("84 03 B6 31", "03 B6")]),
        ("checksums", False, [], [("AD 00 AD", "00")]),
        ("alarm4_threshold", 100, [], [("8D 07 D0 5A", "07 D0")]),
        (
            "head_code",
            "b6jg-m2im-0ikc",
            [(f"24 0{block}", f"0{block} 00 00 00") for block in range(3)],
            [
                ("A4 00 05 9A 70 4B", "00 05 9A 70"),
                ("A4 01 0B 0A 56 F2", "01 0B 0A 56"),
                ("A4 02 00 4A 8C 60", "02 00 4A 8C"),
            ],
        ),
        # The manual prints A8 03 03 here, which fits neither its checksum nor its answer.
        (
            "object_output_signal",
            "CURRENT_4_20",
            [("28 03", "03 21")],
            [("A8 03 23 88", "03 23")],
        ),
        (
            "material_emissivities",
            [0.96] * 7 + [0.98],
            column(0, "03 C0"),
            [("A3 70 03 D4 04", "70 03 D4")],
        ),
        (
            "material_thresholds_a",
            [20] * 7 + [500],
            column(1, "04 B0"),
            [("A3 71 17 70 B5", "71 17 70")],
        ),
        # The manual prints checksum 8D here.
        (
            "material_thresholds_b",
            [100] * 7 + [700],
            column(2, "07 D0"),
            [("A3 72 1F 40 8E", "72 1F 40")],
        ),
        (
            "material_alarm_a",
            "ALARM_4",
            [("23 03", "03 00 41")],
            [("A3 73 00 31 E1", "73 00 31")],
        ),
    ],
)
def test_writes(name, value, reads, sets):
    rows = [row for each in sets for row in (WITH_CHECKSUMS, each)]
    with meter_that_answers(*twice(*reads), *rows) as meter:
        setattr(meter, name, value)


def test_switching_checksums_on_takes_none():
    with meter_that_answers(*[WITHOUT_CHECKSUMS] * 3, ("AD 01", "01")) as meter:
        meter.checksums = True


def test_the_address_is_a_prefix_outside_the_checksum():
    rows = ("B5 01", "04 D3"), ("B5 2D", "01"), ("B5 8A 04 D3 5D", "04 D3")
    with meter_that_answers(*rows, address=5) as meter:
        assert meter.object_temperature == 23.5
        meter.alarm1_threshold = 23.5


def test_a_new_address_is_used_from_then_on():
    serial = ("B5 0E", "3D CC 5D")
    rows = serial, serial, ("B6 0E", ""), ("B5 2D", "01"), ("B5 90 06 96", "06"), ("B6 01", "04 D3")
    with meter_that_answers(*rows, address=5) as meter:
        meter.line_address = 6
        assert (meter.object_temperature, meter.address) == (23.5, 6)


def test_the_baud_rate_of_a_whole_bus():
    units = [ThermoMeterSimulator(address=n) for n in (1, 2)]
    with (
        Host(*units) as host,
        ThermoMeter(host.url, address=1) as first,
        ThermoMeter(host.url, address=2) as second,
    ):
        first.broadcast(ThermoMeter.line_baud_rate, 115200)
        assert b"".join(data for _, data in host.traffic).endswith(bytes.fromhex("B0 82 04 86"))
        assert [meter.head_temperature for meter in (first, second)] == [31.5, 31.5]
        assert [each.baud_rate for each in (*units, first, second)] == [115200] * 4
        assert second.reconnections == 0


def test_line_mode_once():
    with meter_that_answers(*twice(("2E 05", FIVE_TEMPERATURES)), address=3) as meter:
        assert meter.read_line_mode(5) == (23.5, 10.0, 20.0, 30.0, 40.0)


def test_timed_line_mode():
    rows = ("B3 2F 32 05", "2E 05" + FIVE_TEMPERATURES), ("B3 2F 00 00", "")
    with meter_that_answers(*rows, address=3) as meter:
        meter.start_timed_line_mode(5, 50)
        assert meter.object_temperature == 20.0
        meter.stop_line_mode()


@pytest.mark.parametrize(
    ("fields", "setting"),
    [
        (["OBJECT", "HEAD"], ("51 12 00 00 00 43", "12 00 00 00")),
        (["OBJECT", "HEAD", "BOX", "OBJECT"], ("51 12 31 00 00 72", "12 31 00 00")),
    ],
)
@pytest.mark.parametrize("answers", [("", ""), ("01", "00")])
def test_burst(fields, setting, answers):
    frame = " AA AA " + " ".join(["04 D3", "04 AA", "04 B0", "04 D3"][: len(fields)])
    rows = [("50", "12 34 56 78")] * 2 + [WITH_CHECKSUMS, setting, WITH_CHECKSUMS]
    rows += [("52 01 53", answers[0] + frame * 3), ("52 00 52", answers[1])]
    with meter_that_answers(*rows) as meter:
        meter.burst_fields = fields
        blocks = meter.start_burst()
        meter.stop_burst()
        blocks = list(blocks)
        assert [value for block in blocks for value in block.values["OBJECT"]] == [23.5] * 3
        assert [value for block in blocks for value in block.values["HEAD"]] == [19.4] * 3
        assert (meter.burst_samples_received, meter.burst_samples_lost) == (3, 0)


@pytest.mark.parametrize("answer", ["", "00"])
def test_releasing_the_outputs_may_go_unanswered(answer):
    with meter_that_answers(
        WITH_CHECKSUMS, ("8F 8F", answer), *twice(("1A", "00"), ("1B", "00"))
    ) as meter:
        meter.release_outputs()


@pytest.mark.parametrize("damaged", ["04", "55 04 D3", "04 55 D3", "04 D3 55", ""])
def test_a_reply_of_the_wrong_length_is_asked_again_after_a_filler(damaged):
    with meter_that_answers(("01", damaged), FILLER, ("01", "04 D3")) as meter:
        assert (meter.object_temperature, meter.retries) == (23.5, 1)


# A new TCP connection gets all four tries, since a gateway may lose the first requests.
UNANSWERED = [("01", ""), *[FILLER, ("01", "")] * 3]


def fail_to_connect(url):
    with pytest.raises(NoReplyError), ThermoMeter(url, timeout=0.1):
        pass


def test_the_next_driver_on_a_port_sends_the_filler_that_the_last_one_owed():
    with transcript(*UNANSWERED, FILLER, *HELLO) as script:
        fail_to_connect(script.url)
        with ThermoMeter(script.url, timeout=0.3) as meter:
            assert meter.range_high == 975.0


def test_a_transcript_owes_nothing_to_an_earlier_one_on_its_port():
    with transcript(*UNANSWERED) as earlier:
        fail_to_connect(earlier.url)
    with (
        transcript(*HELLO, tcp_port=urlsplit(earlier.url).port) as script,
        ThermoMeter(script.url, timeout=0.3) as meter,
    ):
        assert meter.range_high == 975.0


def test_a_stray_byte_does_not_make_up_for_a_lost_one():
    with meter_that_answers(("01", "55 D3"), *twice(("01", "04 D3"))) as meter:
        assert meter.object_temperature == 23.5


def test_a_flipped_checksum_mode_is_not_believed():
    rows = WITHOUT_CHECKSUMS, WITH_CHECKSUMS, WITH_CHECKSUMS, ("84 03 B6 31", "03 B6")
    with meter_that_answers(*rows) as meter:
        meter.emissivity = 0.95


def test_a_flipped_mode_bit_is_not_written_back():
    rows = ("28 03", "03 29"), *[("28 03", "03 21")] * 2
    with meter_that_answers(*rows, WITH_CHECKSUMS, ("A8 03 23 88", "03 23")) as meter:
        meter.object_output_signal = ObjectSignal.CURRENT_4_20


def test_another_answer_to_a_set_is_judged_by_reading_back():
    answered_otherwise = WITH_CHECKSUMS, ("84 03 B6 31", "03 B7"), FILLER
    rows = *answered_otherwise, *[("04", "03 B6")] * 2, *answered_otherwise, *[("04", "03 B7")] * 2
    with meter_that_answers(*rows) as meter:
        meter.emissivity = 0.95
        with pytest.raises(RejectedError, match="holds 03 B7"):
            meter.emissivity = 0.95


def test_an_unanswered_set_is_judged_by_reading_back_and_never_repeated():
    unanswered = WITH_CHECKSUMS, ("84 03 B6 31", ""), FILLER
    rows = *unanswered, *twice(("04", "03 CA")), *unanswered, *twice(("04", "03 B6"))
    with meter_that_answers(*rows) as meter:
        with pytest.raises(OutcomeUnknownError):
            meter.emissivity = 0.95
        meter.emissivity = 0.95


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("emissivity", 1.2, "from 0.1 to 1.1"),
        ("emissivity", float("nan"), "from 0.1 to 1.1"),
        ("head_code", "B6JG M2IM 0IKW", "0-9 and A-V"),
        ("head_code", "B6JG M2IM", "three groups"),
        ("material_emissivities", [0.9] * 7, "8 numbers"),
        ("material_emissivities", [0.9] * 7 + [0.0], "from 0.1 to 1.1"),
        ("burst_fields", [], "OBJECT, HEAD"),
        ("burst_fields", ["COLOUR"], "OBJECT, HEAD"),
        ("ambient_output_signal", "CURRENT_4_20", "VOLTAGE_0_10, VOLTAGE_0_5"),
        ("line_address", 80, "from 1 to 79"),
        ("line_baud_rate", 4800, "9600, 19200"),
        ("forced_object_output", 101, "from 0 to 100"),
    ],
)
def test_a_bad_value_is_refused_with_what_is_allowed(name, value, text):
    with meter_that_answers() as meter, pytest.raises(InvalidValueError, match=text):
        setattr(meter, name, value)
