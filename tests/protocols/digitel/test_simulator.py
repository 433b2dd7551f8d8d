import random

import pytest

from protocols.digitel.simulator import DigitelSimulator


def telnet():
    return DigitelSimulator(dialect="telnet")


def answer(controller, command, seconds=0.05):
    reply = controller.talk(f"spc {command}\r\n".encode(), seconds)
    assert reply.endswith(b"\r\r\n>")
    return reply[:-4].decode()


def test_the_replies_of_the_manual_and_of_real_units():
    controller = DigitelSimulator(address=1)
    controller.foldback_pressure = 1e-12
    controller.pump.hold(1e-11)
    assert controller.talk(b"~ 01 0B 33\r") == b"01 OK 00 1.0E-11 TORR A5\r"
    assert controller.talk(b"~ 01 0C 34\r") == b"01 OK 00 7000 A2\r"
    controller.pump.hold(7.1e-17)
    controller.foldback_pressure = 0
    assert controller.talk(b"~ 01 0A 32\r") == b"01 OK 00 1.0E-13 AMPS 91\r"
    controller.address = 5
    assert controller.talk(b"~ 05 01 26\r") == b"05 OK 00 DIGITEL SPCe 4C\r"
    assert controller.talk(b"~ 05 02 27\r") == b"05 OK 00 FIRMWARE 1.18.12 B5\r"


@pytest.mark.parametrize(
    ("packet", "reply"),
    [
        (b"~ 06 0C 39\r", b""),
        (b"~ 05 0C 39\r", b"05 ER 03 BF\r"),
        (b"~ 05 0C 00\r", b"05 OK 00 7000 A6\r"),
        (b"~ 05 38~ 05 0C 38\r", b"05 OK 00 7000 A6\r"),
        (b"~ 05 C 00\r", b"05 ER 01 BD\r"),
        (b"~ 05 99 00\r", b"05 ER 02 BE\r"),
        (b"~ 05 54 3050 00\r", b"05 ER 08 C4\r"),
        (b"~ 05 3D 1,1,2.0E-08,1.0E-08 00\r", b"05 ER 08 C4\r"),
        (b"spc 38\r\n", b""),
    ],
)
def test_serial_reception(packet, reply):
    controller = DigitelSimulator()
    assert controller.talk(packet) == reply
    assert not controller.actions


def test_telnet_reception():
    controller = telnet()
    controller.on_connect()
    assert controller.talk() == b">"
    options = b"\xff\xfd\x03\xff\xfa\x18\x00vt100\xff\xf0"
    assert controller.talk(options + b"spc \xff\xf161 1\r") == b"OK 00 YES\r\r\n>"
    assert answer(controller, "0B ") == "OK 00 4.0E-07 Torr"
    assert answer(controller, "01 1") == "OK 00 DIGITEL SPCe"
    assert answer(controller, "0B 2") == "ER 08 *ERROR: PARAMETER 1: ILLEGAL RANGE (1 - 1)"


@pytest.mark.parametrize(
    ("dialect", "packet", "reply"),
    [
        ("serial", b"~ 05 0C 38\r", b"7000 A6\r"),
        ("telnet", b"\r" * 130 + b"spc 0C\r", b"7000\r\r\n>"),
    ],
    ids=["serial", "telnet"],
)
def test_it_recovers_from_garbage(dialect, packet, reply):
    controller, noise = DigitelSimulator(dialect=dialect), random.Random(1)
    for _ in range(50):
        controller.talk(noise.randbytes(500))
        assert controller.talk(packet).endswith(reply)


def test_it_answers_before_it_acts_and_then_shows_the_markers():
    controller = telnet()
    assert answer(controller, "38", 0.001) == "OK 00"
    assert answer(controller, "61") == "OK 00 YES"
    replies = [answer(controller, code)[6:] for code in ("61", "0B", "0A", "0C", "0D")]
    assert replies == ["NO", "0.1E-10 Torr", "0.1E-09 AMPS", "0", "STANDBY"]


def test_it_pumps_down_and_the_relay_has_hysteresis():
    controller = telnet()
    assert answer(controller, "0B") == "OK 00 4.0E-07 Torr"
    assert answer(controller, "3C", 900) == "OK 00 1,1,1.0E-08,2.0E-08,0"
    assert answer(controller, "0B") == "OK 00 2.0E-09 Torr"
    relay = []
    for torr in (1e-8, 1.5e-8, 2e-8, 1.5e-8):
        controller.pump.hold(torr)
        relay.append(answer(controller, "3C")[-1])
    assert relay == ["1", "1", "0", "0"]


def test_local_mode_and_an_unset_size_keep_it_off():
    controller = telnet()
    for command in ("38", "12 0", "37", "D3 0"):
        assert answer(controller, command) == "OK 00"
    assert answer(controller, "37") == "OK 00 *ERROR: COMMAND DISABLED"
    assert answer(controller, "61") == "OK 00 NO"


@pytest.mark.parametrize(("restart", "is_on"), [("YES", "YES"), ("NO", "NO")])
def test_reset_is_unanswered_and_deaf_for_a_while(restart, is_on):
    controller = telnet()
    answer(controller, f"33 {restart}")
    assert controller.talk(b"spc 07\r") == controller.talk(b"spc 61\r", 1) == b""
    assert answer(controller, "61") == f"OK 00 {is_on}"


def test_it_takes_what_outside_clients_send():
    controller = telnet()
    for command in ("3D 1,1,1.0e-07,2.0e-07", "3D 1,1,3.0e-07,0.1e-10"):
        assert answer(controller, command) == "OK 00"
    assert answer(controller, "3C").startswith("OK 00 1,1,3.0E-07,0.1E-10,")
    assert controller.talk(b"spc FF\r") == b""
    assert controller.actions[-1].name == "reset"


def test_it_can_keep_to_the_manual_where_real_units_do_not():
    controller = DigitelSimulator(firmware="DIGITEL FIRMWARE: 1.16", bad_checksum="silence")
    assert controller.talk(b"~ 05 02 28\r") == b""
    assert controller.talk(b"~ 05 02 27\r").startswith(b"05 OK 00 DIGITEL FIRMWARE: 1.16 ")
