"""Ports that are missing, have several names, or are changed by another program."""

import select
import socket
import subprocess
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from device_servers.registry import INSTRUMENTS
from protocols.errors import ConfigurationError, NotConnectedError
from protocols.fetura import Fetura
from protocols.line import LinkSettings
from protocols.line.port import BrokenPortError, open_port
from protocols.line.url import resolve
from protocols.simulation import Host
from protocols.thermometer import ThermoMeter
from protocols.thermometer.simulator import ThermoMeterSimulator


def port_info(device, description="n/a", vid=None):
    info = ListPortInfo(device, skip_link_detection=True)
    info.description, info.vid = description, vid
    return info


@pytest.mark.parametrize("port", ["{}/ttyUSB7", "hwgrep://no such adapter"])
def test_a_missing_port_gets_a_list_of_those_that_exist(port, monkeypatch, tmp_path):
    present = [port_info(f"/dev/ttyS{n}") for n in range(32)]
    present.append(port_info("/dev/ttyUSB0", "FT232R \u00b5", vid=0x403))
    monkeypatch.setattr(list_ports, "comports", lambda *_, **__: present)
    monkeypatch.setattr(list_ports, "grep", lambda *_, **__: [])
    with pytest.raises(NotConnectedError) as raised, Fetura(port.format(tmp_path)):
        pass
    assert "This computer has /dev/ttyUSB0 (FT232R ?), /dev/ttyS0, /dev/ttyS1," in str(raised.value)
    assert str(raised.value).endswith("/dev/ttyS10 and 21 more.")


def test_a_computer_without_ports_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(list_ports, "comports", list)
    with pytest.raises(NotConnectedError, match="has no serial ports"), Fetura(f"{tmp_path}/tty"):
        pass


@pytest.mark.parametrize("spelling", ["com3", r"\\.\COM3", r"\\.\com3"])
def test_a_windows_port_is_one_port_however_it_is_spelt(spelling):
    assert resolve(spelling) == "COM3"
    first, second = Fetura("COM3"), Fetura(spelling)
    first.link.join_line()
    with pytest.raises(ConfigurationError, match="share"), second:
        pass
    first.close()


def test_bytes_that_came_under_foreign_settings_are_not_taken():
    """`stty sane` turns 0D into 0A, and a pyrometer's reading has no checksum."""
    meter = ThermoMeterSimulator()
    driver_class = INSTRUMENTS["ThermoMeterCT"].driver_class
    with Host(meter) as host, driver_class(host.url) as driver:
        subprocess.run(["stty", "-F", host.url, "sane", "-echo"], check=True)
        with host.operating():
            meter.send(b"\x05\x0d")
        with pytest.raises(BrokenPortError, match="changed its settings"):
            driver.link.line.port.read(5)


def test_an_rfc2217_server_gets_the_whole_format():
    line = serial.serial_for_url("loop://")
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        url = f"rfc2217://127.0.0.1:{server.getsockname()[1]}"
        driver = Fetura(url, data_bits=7, parity="Even", flow_control="rtscts")
        ending = pool.submit(lambda: open_port(url, driver.link.settings).close())
        with server.accept()[0] as peer, suppress(ConnectionResetError):
            manager = PortManager(line, SimpleNamespace(write=peer.sendall))
            while data := peer.recv(4096):
                list(manager.filter(data))
        ending.result()
    assert (line.bytesize, line.parity, line.stopbits, line.rtscts) == (7, "E", 2, True)


def test_a_local_port_gets_the_whole_format_and_checks_parity(monkeypatch):
    """Only a pty is at hand, and its kernel drops parity, so this looks at what is asked of it."""
    asked, flushed = [], []
    with Host(ThermoMeterSimulator()) as host:
        monkeypatch.setattr(
            termios,
            "tcgetattr",
            lambda fd, real=termios.tcgetattr: list(asked[-1] if asked else real(fd)),
        )
        monkeypatch.setattr(termios, "tcsetattr", lambda fd, when, given: asked.append(given))
        monkeypatch.setattr(termios, "tcflush", lambda fd, queue: flushed.append(queue))
        driver = Fetura(host.url, data_bits=7, parity="odd", flow_control="rtscts")
        open_port(host.url, driver.link.settings).close()
    wanted = termios.CS7 | termios.PARENB | termios.PARODD | termios.CRTSCTS
    assert asked[-1][2] & (wanted | termios.CSIZE) == wanted
    assert asked[-1][0] & termios.INPCK
    assert flushed[-1] == termios.TCOFLUSH


@pytest.mark.parametrize(
    ("options", "bits", "shown"),
    [
        ({"parity": "even"}, 11, "8E1"),
        ({"data_bits": 7}, 9, "7N1"),
        ({"flow_control": "rtscts"}, 10, "RTS/CTS"),
    ],
)
def test_the_format_sets_a_bytes_time_and_must_agree_on_a_bus(options, bits, shown):
    first, second = ThermoMeter("COM3", address=1), ThermoMeter("COM3", address=2, **options)
    assert second.link.settings.byte_seconds == bits / 9600
    first.link.join_line()
    with closing(first), pytest.raises(ConfigurationError, match=shown), second:
        pass


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_what_the_network_has_not_taken_when_the_port_closes_is_never_delivered(scheme):
    """A peer that does not read holds bytes back in our kernel, as a network that is down does."""
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        url = f"{scheme}://127.0.0.1:{server.getsockname()[1]}"
        opening = pool.submit(open_port, url, LinkSettings(url, 9600, 1.0, "test", "test"))
        with server.accept()[0] as peer:
            if scheme == "rfc2217":
                line = serial.serial_for_url("loop://")
                manager = PortManager(line, SimpleNamespace(write=peer.sendall))
                while not opening.done():
                    if select.select([peer], [], [], 0.01)[0]:
                        list(manager.filter(peer.recv(4096)))
            port = opening.result()
            port.write(bytes(8000) + b"command")
            port.close()
            delivered = b""
            with suppress(ConnectionResetError):
                while more := peer.recv(4096):
                    delivered += more
    assert b"command" not in delivered
