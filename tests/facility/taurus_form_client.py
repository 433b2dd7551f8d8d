"""A stock Taurus form of each device's attributes. Each line of input names what to do."""

import json
import os
import sys
import time

import taurus
from taurus.external.qt import Qt
from taurus.qt.qtgui.application import TaurusApplication
from taurus.qt.qtgui.panel import TaurusForm

application = TaurusApplication([], cmd_line_parser=None)
forms = {}


def open_form(device):
    form = forms[device] = TaurusForm()
    form.setAutoProtectOperation(False)  # An error's dialog would wait for a click.
    form.setModel([f"{device}/{each}" for each in taurus.Device(device).get_attribute_list()])
    form.show()
    deadline = time.monotonic() + 30
    while any(item.readWidget() is None for item in form.getItems()):
        assert time.monotonic() < deadline
        application.processEvents()


def look(device):
    loop = Qt.QEventLoop()  # Taurus hands events to its widgets through other threads.
    Qt.QTimer.singleShot(500, loop.quit)
    loop.exec_()
    items = {item.getModel().rpartition("/")[2]: item for item in forms[device].getItems()}
    return {
        "pending": sorted(name for name, item in items.items() if item.hasPendingOperations()),
        "failing_choices": [
            name
            for name, item in items.items()
            if item.getModelObj().enum_labels and item.getModelValueObj() is None
        ],
        "shown": {
            name: item.readWidget().getDisplayValue(fragmentName="rvalue.magnitude")
            for name, item in items.items()
            if item.getModelObj().isFloat()
        },
    }


def enter(device, attribute, text):
    forms[device].getItemByModel(f"{device}/{attribute}").writeWidget().setText(text)


def apply(device):
    forms[device].buttonBox.button(Qt.QDialogButtonBox.Apply).click()


for line in sys.stdin:
    step, *arguments = line.split()
    result = {"open": open_form, "look": look, "enter": enter, "apply": apply}[step](*arguments)
    print("result", json.dumps(result), flush=True)
os._exit(0)
