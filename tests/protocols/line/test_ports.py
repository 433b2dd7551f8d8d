"""Ports that are missing, have several names, or are changed by another program."""

import select
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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
