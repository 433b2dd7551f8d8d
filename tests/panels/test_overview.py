import signal

from taurus.external.qt import Qt

from device_servers.panels import Overview
from protocols.simulation import Outage

from PyQt5.QtTest import QTest  # isort: skip


def rows_of(overview):
    table = overview.findChild(Qt.QTreeWidget)
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return [[item.text(column) for column in range(5)] for item in items if not item.isHidden()]


def test_the_overview_shows_status_puts_trouble_first_and_opens_a_panel(demo, screen):
    overview, host = Overview(), demo.hosts["demo/zoom/1"]
    demo.sandbox.database.put_device_property("demo/pump/1", {"description": "Load lock"})
    overview.show()

    def wait_for_states(states):
        screen.wait_until(
            lambda: [row[1] for row in rows_of(overview)] == states,
            explain=lambda: rows_of(overview),
        )

    wait_for_states(["ON"] * 5)
    name, _, reading, value, status = rows_of(overview)[2]
    assert (name, reading, status) == ("demo/pump/1", "Pressure", "High voltage is on.")
    assert "e-" in value
    assert value.endswith(" mbar")
    host.begin(Outage.SILENCE)
    try:
        wait_for_states(["UNKNOWN"] + ["ON"] * 4)
        screen.photograph(overview, "overview")
        assert rows_of(overview)[0][0] == "demo/zoom/1"
    finally:
        host.end(Outage.SILENCE)
    wait_for_states(["ON"] * 5)

    QTest.keyClicks(overview.findChild(Qt.QLineEdit), "LOCK")
    assert [row[0] for row in rows_of(overview)] == ["demo/pump/1"]
    demo.sandbox.database.delete_device_property("demo/pump/1", "description")
    table = overview.findChild(Qt.QTreeWidget)
    QTest.mouseClick(table.viewport(), Qt.Qt.LeftButton, pos=Qt.QPoint(20, 10))
    assert list(overview.panels) == ["demo/pump/1"]
    overview.panels["demo/pump/1"].close()
    overview.close()


def test_dead_and_hung_devices_hold_up_no_other(demo, screen):
    sandbox, names = demo.sandbox, [f"many/camera/{n:02}" for n in range(95)]
    for n, name in enumerate(names):
        sandbox.register(f"HitachiKPF/{'hung' if n < 10 else 'dead'}", name, "HitachiKPF", {})
    hung = sandbox.start_server("HitachiKPF/hung")
    hung.send_signal(signal.SIGSTOP)
    try:
        overview = Overview([*names, *demo.devices, "no/such/device"])
        overview.show()
        screen.longest_freeze = 0
        screen.wait_until(lambda: [row[1] for row in rows_of(overview)].count("ON") == 5)
        assert "..." in [row[1] for row in rows_of(overview)]
        summary = screen.find(overview, "Summary")
        # Tango takes several of its timeouts to give up on a hung server.
        screen.wait_until(lambda: "In trouble: 96." in summary.text(), 80, summary.text)
        assert [row[0] for row in rows_of(overview)[-5:]] == sorted(demo.devices)
        assert screen.longest_freeze < 2.9
        overview.close()
    finally:
        hung.kill()
        for server in ("HitachiKPF/hung", "HitachiKPF/dead"):
            sandbox.database.delete_server(server)
