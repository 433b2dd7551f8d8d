import codecs
import os
import re
import threading

import pytest
import serial

from device_servers.cli import simulate
from device_servers.registry import INSTRUMENTS
from device_servers.tools.recording import read_recording
from protocols.fetura import Fetura
from protocols.simulation import Host, Outage
from protocols.simulation.replay import Exchange, Replay
from tests.profiles import profile_of
from tests.support.commands import background, cli
from tests.support.recordings import FOLDER, differences

LENS = FOLDER / "simulated-FeturaZoom.txt"
SMALL = """\
serial-tango recording 1
class FeturaZoom
property BaudRate = 9600
TX FF
RX 0D
+  4F # a comment
value ZoomTime = 5 s
end
"""


def record(simulator, class_name, path, *options, status=0):
    with Host(simulator, tcp_port=0) as host:
        return cli(
            "probe", class_name, host.url, "--all", "--record", path, *options, status=status
        )


def test_what_probe_records_is_a_test_that_notices_a_changed_value(tmp_path):
    path, lens = tmp_path / "lens.txt", profile_of("FeturaZoom").simulator()
    lens.mean_temperature = 47
    record(lens, "FeturaZoom", path)
    assert differences(read_recording(path)) == []
    path.write_text(path.read_text().replace("Temperature = 47", "Temperature = 48"))
    assert differences(read_recording(path)) == ["Temperature was 48 degC, and is now 47 degC"]


def test_a_greeting_and_the_properties_are_replayed(tmp_path):
    pump = profile_of("DigitelSPCe").simulator(dialect="telnet")
    record(pump, "DigitelSPCe", tmp_path / "pump.txt", "--property", "Dialect=telnet")
    recording = read_recording(tmp_path / "pump.txt")
    assert recording.properties["Dialect"] == "telnet"
    assert differences(recording) == []


def test_an_answer_that_makes_no_sense_is_recorded_too(tmp_path):
    path = tmp_path / "strange.txt"
    with Host(profile_of("HitachiKPF").simulator(), tcp_port=0) as host:
        host.begin(Outage.WRONG_BAUD)
        output = cli("probe", "HitachiKPF", host.url, "--record", path, status=2)
    assert "Something answers, but not as expected" in output
    assert "\nRX " in path.read_text()
    assert "holds no value" in differences(read_recording(path))[0]


def test_a_file_is_replaced_only_on_request(tmp_path):
    path, lens = tmp_path / "lens.txt", profile_of("FeturaZoom").simulator()
    path.write_text("notes")
    assert "Add --yes" in record(lens, "FeturaZoom", path, status=2)
    assert "folder does not exist" in record(lens, "FeturaZoom", tmp_path / "a/b", status=2)
    assert "not a regular file" in record(lens, "FeturaZoom", tmp_path, "--yes", status=2)
    assert path.read_text() == "notes"
    assert not lens.requests
    record(lens, "FeturaZoom", path, "--yes")
    assert read_recording(path).entry is INSTRUMENTS["FeturaZoom"]


def test_simulate_replays_and_names_a_request_that_was_not_recorded():
    with background("simulate", "--replay", LENS, "--link", "usb-adapter") as simulator:
        port = simulator.stdout.readline().strip()
        with Fetura(port) as lens:
            assert lens.zoom_time == 5
        with serial.Serial(port, stopbits=2, timeout=0.2) as raw:
            raw.write(b"\x01\x02\xff")
            assert raw.read(1) == b""
        assert "It was recorded with BaudRate=9600" in simulator.stderr.readline()
        assert "not answered: 01 02 FF" in simulator.stderr.readline()


def test_replies_come_in_their_order_and_requests_may_begin_alike():
    pairs = [(b"a", b"1"), (b"a", b""), (b"a", b"2"), (b"ab", b"3"), (b"c", b"4"), (b"d", b"")]
    unknown = []
    replay = Replay([Exchange(*pair) for pair in pairs], 9600, on_unknown=unknown.append)
    asked = [b"a", b"d", b"a", b"a", b"ab", b"ac", b"xc"]
    assert [replay.talk(each) for each in asked] == [b"1", b"", b"2", b"2", b"3", b"24", b""]
    assert unknown == [b"xc"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("serial-tango recording 1", "[devices]", "line 1: This is no recording"),
        (SMALL, "", "line 1: This is no recording"),
        ("recording 1", "recording 2", "line 1: The recording has version '2'"),
        ("FeturaZoom", "Fetura", "line 2: .*Did you mean FeturaZoom"),
        ("class FeturaZoom\n", "", "line 2: The class must come first"),
        ("9600", "9601", "line 3: .*9600, 19200"),
        ("BaudRate = 9600", "Port = /dev/ttyS0", "line 3: There is no property 'Port'"),
        ("TX FF", "TX F", "line 4: 'F' is not a byte"),
        ("TX FF", "TX", "line 4: '' is not a byte"),
        ("TX FF", "+ FF", "line 4: .*must follow a line of bytes"),
        ("TX FF", "TX" + " FF" * 1025, "line 4: .*limit of 1024 bytes"),
        ("RX 0D", "RX 0G", "line 5: '0G' is not a byte"),
        ("RX 0D", "XR 0D", "line 5: A line cannot be 'XR 0D'"),
        ("ZoomTime = 5", "ZoomTime 5", "line 7: .*'value NAME = TEXT'"),
        ("end\n", "value ZoomTime = 6 s\nend\n", "line 8: ZoomTime stands here for the second"),
        ("end\n", "", "line 7: .*cut short"),
        ("end\n", "end\nTX FF\n", "line 9: There is text after"),
        ("end\n", "#" * 2**20, "line 8: .*limit of 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_file_is_refused_with_its_line(old, new, message, tmp_path):
    (tmp_path / "bad.txt").write_text(SMALL.replace(old, new))
    output = cli("simulate", "--replay", tmp_path / "bad.txt", status=2)
    assert re.search(message, output)
    assert output.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_windows_has_saved_reads_the_same(encoding, tmp_path):
    (tmp_path / "saved.txt").write_bytes(
        codecs.encode(LENS.read_text().replace("\n", " \r\n"), encoding)
    )
    assert read_recording(tmp_path / "saved.txt") == read_recording(LENS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give --replay FILE, or a class"),
        (("DigitelSPCe", "--replay", LENS), "is of a FeturaZoom, not a DigitelSPCe"),
        (("--replay", LENS, "--baud-rate", 19200), "A recording fixes the baud rate"),
        (("FeturaZoom", "--link", "usb-adaptor"), "Did you mean usb-adapter?"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(arguments, message):
    assert message in cli("simulate", *arguments, status=2)


def test_simulate_serves_tcp_where_there_are_no_ptys(monkeypatch):
    stopped = threading.Event()
    stopped.set()
    monkeypatch.setattr(simulate, "stop_request", lambda: stopped)
    assert cli("simulate", "FeturaZoom").startswith("/")
    assert cli("simulate", "FeturaZoom", "--link", "slow-gateway").startswith("socket://127.0.0.1:")
    monkeypatch.delattr(os, "openpty")
    assert cli("simulate", "FeturaZoom").startswith("socket://127.0.0.1:")
