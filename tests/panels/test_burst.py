import csv
import io

import numpy as np
from taurus.external.qt import Qt

from device_servers.panels import recording
from device_servers.panels.burst import BurstView
from device_servers.panels.displays import GREY, PLAIN, Reading
from device_servers.panels.recording import Recording, write_csv


def test_a_burst_is_plotted_and_saved_and_leaves_no_dead_field(
    screen, operate, monkeypatch, tmp_path
):
    operator = operate("ThermoMeterCT", "Burst")
    view = operator.panel.findChild(BurstView)
    operator.enter("BurstFields", "OBJECT HEAD")
    operator.is_told("done")
    operator["StartBurst button"].click()
    operator.is_told("started")
    screen.wait_until(lambda: view.plot.curve.yData is not None and len(view.plot.curve.yData) > 99)
    screen.photograph(operator.panel, "burst", after=10)

    operator.open("Settings").open("Expert")
    assert operator["Alarm1Threshold"].look[:2] == ("Burst is running", GREY)
    assert {each.look.colours for each in operator.panel.findChildren(Reading)} == {PLAIN, GREY}
    operator["StopBurst button"].click()
    operator.is_told("Stop burst: done")
    screen.wait_until(lambda: "Burst is running" not in operator.looks().values())
    assert operator["Alarm1Threshold input"].text()

    received = operator.open("Burst").device.BurstSamplesReceived
    operator.sees("BurstSamplesReceived", str(received))
    operator.sees("Burst kept", f"{received} samples kept")
    files = [tmp_path / "missing" / "burst.csv", tmp_path / "burst.csv"]
    monkeypatch.setattr(Qt.QFileDialog, "getSaveFileName", lambda *_: (str(files.pop(0)), ""))
    operator["Burst save"].click()
    operator.is_told("were not saved")
    operator["Burst save"].click()
    operator.is_told(f"Saved {received} samples")
    heading, *rows = csv.reader((tmp_path / "burst.csv").read_text().splitlines())
    assert heading == ["Time", "BurstTemperatures (degC)", "BurstHeadTemperatures (degC)"]
    assert len(rows) == received
    assert rows == sorted(rows)
    assert float(rows[-1][1]) == operator.device.BurstTemperatures[-1]


def test_a_recording_pairs_blocks_and_says_what_it_dropped(monkeypatch):
    monkeypatch.setattr(recording, "MOST_SAMPLES", 6)
    kept = Recording("T")
    for stamp in (1, 2, 2, 3, 9, 2):
        kept.add("T", stamp, [stamp - 0.5, stamp])
        if stamp != 3:  # This event was lost.
            kept.add("A", stamp, [stamp, stamp])
    assert (kept.count, kept.dropped) == (6, 2)
    np.testing.assert_equal(kept.latest("A", 10)[1], [2, 2, np.nan, 9, 9])
    file = io.StringIO()
    assert write_csv(file, kept.blocks(), "T", {"A": "A", "B": "B"}) == 6
    cells = [line.split(",")[1:] for line in file.getvalue().splitlines()]
    assert cells == [["A"], ["2.0"], ["2.0"], [""], [""], ["9.0"], ["9.0"]]
