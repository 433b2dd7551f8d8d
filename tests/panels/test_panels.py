"""What a panel shows, and that it stays true through trouble."""

import gc
import shlex
import signal
import socket
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from taurus.external.qt import Qt

from device_servers.cli import common
from device_servers.cli import panel as panel_command
from device_servers.errors import ToolError
from device_servers.panels import InstrumentPanel, metadata
from device_servers.panels.displays import GREY, PLAIN, Reading, Status
from device_servers.panels.feeds import NO_SERVER, Update, feed_of
from device_servers.panels.fields import Choice, Entry
from device_servers.panels.plots import Curve, Trend
from device_servers.registry import INSTRUMENTS
from device_servers.tools.demo import SERVER
from protocols.simulation import Host, Outage
from tests.support import wait_until
from tests.support.blocks import take_blocks
from tests.support.commands import background
from tests.support.examples import hot_plate
from tests.support.lab import Lab
from tests.support.subject import every_class


@every_class
def test_every_tab_fills_nothing_looks_edited_and_browsing_sends_nothing(
    screen, operate, class_name
):
    operator = operate(class_name)
    panel, actions = operator.panel, len(operator.simulator.actions)
    for tab in reversed(operator.tab_names):
        operator.open(tab)

    def troubled():
        looks = {each.objectName(): each.look for each in panel.findChildren(Reading)}
        return {name: look for name, look in looks.items() if look.colours not in (PLAIN, GREY)}

    screen.wait_until(lambda: not troubled(), explain=troubled)
    assert not [each for each in panel.findChildren((Entry, Choice)) if each.styleSheet()]
    for choice in panel.findChildren(Choice):
        if choice.objectName().endswith(" input") and choice.isEnabled():
            assert choice.text() == operator[choice.objectName().split()[0]].look.text
    trend = panel.findChild(Trend)
    screen.wait_until(
        lambda: trend.curve.yData is not None and np.isfinite(trend.curve.yData).any()
    )
    screen.photograph(panel, class_name, after=25)
    assert len(operator.simulator.actions) == actions


@pytest.mark.parametrize(
    ("class_name", "names"),
    [
        ("HitachiKPF", ["ShutterPreset input", "TriggerMode input", "ExposureTime"]),
        ("ThermoMeterCT", ["Emissivity input", "AimingLight input"]),
        ("CometCapacitor", ["StoredPositions 9 go", "Capacitance up", "Initialize button"]),
        ("FeturaZoom", ["ZoomPosition down", "Magnification up", "ZoomMode input"]),
        ("DigitelSPCe", ["On button", "Off button", "SetpointRelay"]),
    ],
)
def test_the_operation_tab_has_the_days_work(operate, class_name, names):
    operator = operate(class_name)
    assert [name for name in names if not operator[name].isVisible()] == []


def test_the_pressures_trend_has_numbers_a_decade_and_its_limits(screen, operate):
    operator = operate("DigitelSPCe")
    trend = operator.panel.findChild(Trend)
    for steady in ([3.2e-9], [3.2e-9, 3.3e-9], [9.9e-7]):
        low, high = trend.span_of(steady)
        assert high - low == pytest.approx(1)
        ((_, ticks),) = trend.getAxis("left").tickValues(low, high, 400)
        assert len(ticks) >= 3

    config = operator.device.get_attribute_config("Pressure")
    config.alarms.max_alarm = "1e-5"
    operator.device.set_attribute_config(config)
    screen.wait_until(lambda: {"Upper alarm", "Setpoint on", "Setpoint off"} == set(trend.lines))
    assert trend.lines["Upper alarm"].value() == pytest.approx(-5)
    assert 10 ** trend.lines["Setpoint on"].value() == pytest.approx(operator.device.SetpointOn)


def test_a_last_digit_does_not_fill_a_linear_trend(operate):
    low, high = operate("ThermoMeterCT").panel.findChild(Trend).span_of([25.0, 25.1])
    assert (low, high) == pytest.approx((24.05, 26.05))


def test_the_capacitors_dot_is_on_its_curve(screen, operate):
    curve = operate("CometCapacitor").panel.findChild(Curve)
    screen.wait_until(lambda: curve.dot.yData is not None and curve.curve.yData is not None)
    on_curve = np.interp(curve.dot.xData[0], curve.curve.xData, curve.curve.yData)
    assert curve.dot.yData[0] == pytest.approx(on_curve, abs=1)


def test_a_sixth_instrument_gets_a_panel_that_can_be_discarded(demo, screen):
    with hot_plate(demo.sandbox) as (name, heater):
        operator = screen.operate(name).open("Operation")
        operator.enter("Setpoint", "23")
        operator.sees("Temperature", "23.0")
        discarded = weakref.ref(operator.panel)
        del operator

        def is_collected():
            gc.collect()
            return discarded() is None

        screen.wait_until(is_collected)
    assert list(heater.actions) == [("setpoint", 230)]


def test_a_description_without_the_newer_keys_is_enough(demo, screen, monkeypatch):
    read_description = metadata.read_description

    def as_first_released(proxy):
        new = read_description(proxy)
        kept = {"attributes": ("kind", "group", "versus", "confirm")}
        kept["commands"] = ("doc", "acts", "confirm")
        return {"format": 1, "main": new["main"]} | {
            part: {name: {key: each[key] for key in keys} for name, each in new[part].items()}
            for part, keys in kept.items()
        }

    monkeypatch.setattr(metadata, "read_description", as_first_released)
    operator = screen.operate("demo/pyrometer/1")
    assert operator.tab_names == ["Operation", "Burst", "Settings", "Expert", "History"]
    operator.open("Settings").sees("Emissivity", "0.")
    operator.panel.close()


def test_a_panel_works_without_a_database(demo, screen, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with Host(INSTRUMENTS["HitachiKPF"].new_simulator()) as host:
        file = tmp_path / "devices"
        file.write_text(f'HitachiKPF/a/DEVICE/HitachiKPF: "a/b/c"\na/b/c->Port: "{host.url}"\n')
        options = f"-file={file}", "-ORBendPoint", f"giop:tcp:127.0.0.1:{port}"
        server = demo.sandbox.start_server("HitachiKPF/a", *options)
        try:
            operator = screen.operate(f"tango://127.0.0.1:{port}/a/b/c#dbase=no")
            screen.wait_for_text(operator.state, "ON")
            operator.open("Operation").enter("Gain", "2 dB")
            operator.sees("Gain", "2.00 dB")
            operator.panel.close()
        finally:
            demo.sandbox.stop(server)


def test_a_value_returns_though_the_event_that_brought_it_back_was_missed(demo, operate):
    operator = operate("HitachiKPF")
    feed = feed_of(metadata.read_metadata("demo/camera/1").model, "BlackLevel")
    feed.take(Update(reason=NO_SERVER))
    assert operator["BlackLevel"].text() == "no server"
    operator.sees("BlackLevel", str(operator.device.BlackLevel))


def test_a_lost_link_or_server_is_plain_and_heals(demo, screen, operate):
    operator = operate("HitachiKPF")
    state, host = operator.state, operator.host
    host.begin(Outage.SILENCE)
    screen.wait_for_text(state, "UNKNOWN")
    screen.wait_for_text(operator.panel.findChild(Status), "Check")
    operator.sees("Gain", "no link")
    screen.photograph(operator.panel, "link-lost", after=4)
    host.end(Outage.SILENCE)
    operator.sees("Gain", "dB")

    server = demo.server
    screen.longest_freeze = 0
    server.send_signal(signal.SIGSTOP)  # Every call to it now takes the client's whole 3 s.
    try:
        screen.wait_until(lambda: state.text() == "NO SERVER")
        operator.enter("Gain", "3")
        operator.is_told("does not answer. Nothing was sent.")
    finally:
        server.kill()
    assert operator["Gain"].text() == operator["TriggerMode"].text() == "no server"
    assert screen.longest_freeze < 2.9

    late = InstrumentPanel("demo/camera/1")
    screen.wait_for_text(late.findChild(Qt.QLabel), "Waiting for demo/camera/1")
    demo.server = demo.sandbox.start_server(SERVER)
    screen.wait_until(lambda: state.text() == "ON", 60)
    screen.wait_for_text(screen.find(late, "Gain"), "dB")
    operator.device.Gain = 0
    screen.wait_until(lambda: operator["Gain"].text() == "0.00 dB", 60)
    dead = {"no server", "no link"}
    screen.wait_until(lambda: not dead & {*operator.looks().values()}, explain=operator.looks)


def test_the_example_in_the_docs_runs(demo, screen):
    window = Qt.QWidget()
    exec(take_blocks("docs/panels.md", "python")[0], {"layout": Qt.QVBoxLayout(window)})
    screen.wait_for_text(screen.find(window, "Pressure"), "mbar")


def test_the_commands_in_the_docs_reach_their_servers(demo, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    file = tmp_path / "devices"
    file.write_text('HitachiKPF/b/DEVICE/HitachiKPF: "a/b/c"\n')
    options = f"-file={file}", "-ORBendPoint", f"giop:tcp:{address}"
    alone = demo.sandbox.start_server("HitachiKPF/b", *options)
    (block,) = take_blocks("docs/panels.md", "sh", "serial-tango panel")
    block = block.replace("lab/vacuum/pump", "demo/pump/1").replace("host:port", address)
    try:
        for line in block.splitlines():
            arguments = shlex.split(line, comments=True)[1:]
            # A Unix socket would not show whom it is connected to.
            with background(*arguments, ORBclientTransportRule="* tcp") as window:
                wait_for_connection(window, alone if "dbase=no" in line else demo.server)
    finally:
        demo.sandbox.stop(alone)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_a_signal_ends_a_subscribed_panel_cleanly(demo, number):
    with background("panel", "demo/pump/1") as window:
        threads = psutil.Process(window.pid).threads

        def is_subscribed():
            names = (Path(f"/proc/{window.pid}/task/{each.id}/comm") for each in threads())
            with suppress(FileNotFoundError, ProcessLookupError):
                return any(name.read_text().startswith("ZMQ") for name in names)

        wait_until(is_subscribed, 60)
        window.send_signal(number)
        assert window.wait(20) == 0


def wait_for_connection(client, server):
    served = {each.laddr for each in psutil.Process(server.pid).net_connections()}
    connections = psutil.Process(client.pid).net_connections
    wait_until(lambda: served & {each.raddr for each in connections()}, 60)


def test_the_hint_for_the_missing_extra_needs_no_checkout(monkeypatch):
    monkeypatch.setattr(common, "find_spec", lambda _: None)
    with pytest.raises(ToolError) as refusal:
        panel_command.require_gui()
    assert f'{sys.executable} -m pip install "serial-tango[gui]"' in str(refusal.value)


def test_demo_opens_the_panels_and_ends_with_them():
    (command,) = take_blocks("docs/panels.md", "sh", "demo --gui")
    with background(*command.split()[1:], "--port", 0) as demo:
        assert demo.stdout.readline().startswith("TANGO_HOST=")

        def connected_panels():
            children = psutil.Process(demo.pid).children()
            return [
                each for each in children if "panel" in each.cmdline() and each.net_connections()
            ]

        (panels,) = wait_until(connected_panels, 30)
        panels.terminate()
        assert demo.wait(20) == 0
        assert "Traceback" not in demo.stderr.read()


def test_a_missing_measurement_is_red_after_a_trip_and_grey_when_switched_off(operate, screen):
    pump = operate("DigitelSPCe")
    with pump.host.operating():
        pump.simulator.trip()
    pump.sees("Pressure", "no measurement")
    screen.wait_until(lambda: pump["Pressure"].look.colours != GREY)
    with pump.host.operating():
        pump.simulator.switch(on=False)
    screen.wait_until(lambda: pump.device.state().name != "FAULT")
    pump.device.Off()
    screen.wait_until(lambda: pump["Pressure"].look[:2] == ("no measurement", GREY))
    pump.device.On()
    pump.sees("Pressure", "mbar")


def test_a_unit_and_a_label_in_jives_latin_1(demo, screen):
    with Lab(demo.sandbox) as lab:
        device = lab.rig("ThermoMeterCT").device
        config = device.get_attribute_config("ObjectTemperature")
        config.unit, config.label = b"\xb0C", b"Temp\xe9rature"
        device.set_attribute_config(config)
        operator = screen.operate(device.name())
        operator.sees("ObjectTemperature", "\N{DEGREE SIGN}C")
        operator.panel.close()
    demo.sandbox.database.delete_server(lab.server)
