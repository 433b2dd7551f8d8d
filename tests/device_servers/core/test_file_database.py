"""A server that takes its devices from `-file=`."""

import re
import socket

import pytest
import tango

from device_servers.errors import ToolError
from tests.profiles import profile_of
from tests.support import wait_for_state
from tests.support.blocks import take_blocks

SERVER = "SerialInstruments/bench"


def start_on(file, sandbox):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (command,) = take_blocks("docs/deployment.md", "sh", "-file=")
    command = command.replace("127.0.0.1:12345", address).replace("bench.db", str(file))
    executable, instance, *options = command.split()
    return sandbox.start_server(f"{executable}/{instance}", *options), address


def test_the_documented_file_serves_its_two_classes_and_keeps_polling(lab, sandbox, tmp_path):
    (text,) = take_blocks("docs/deployment.md", "text", "/DEVICE/")
    zoom = lab.host(profile_of("FeturaZoom").simulator())
    pump = lab.host(profile_of("DigitelSPCe").simulator(address=5))
    file = tmp_path / "bench.db"
    file.write_text(re.sub('socket://[^"]+', pump.url, text.replace("/dev/ttyUSB0", zoom.url)))
    for period_at_start in (True, False):
        server, address = start_on(file, sandbox)
        lab.callback(sandbox.stop, server)
        for name in ("bench/zoom/1", "bench/pump/1"):
            device = tango.DeviceProxy(f"tango://{address}/{name}#dbase=no")
            wait_for_state(device, "ON")
        assert device.Pressure > 0
        assert device.is_attribute_polled("Pressure") == period_at_start
        if period_at_start:
            device.stop_poll_attribute("Pressure")
        assert sandbox.stop(server) == 0


@pytest.mark.parametrize(
    "line", [f"{SERVER}/DEVICE/Zoom", "SerialInstruments/other/DEVICE/FeturaZoom"]
)
def test_a_file_with_nothing_to_serve_is_a_clear_error(sandbox, tmp_path, line):
    file = tmp_path / "bench.db"
    file.write_text(f'{line}: "a/b/c"\n')
    with pytest.raises(ToolError, match=f"The file lists no device of {SERVER}.*FeturaZoom"):
        start_on(file, sandbox)
