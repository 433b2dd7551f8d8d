"""The part of tests/released that needs Qt."""

import pytest
from taurus.external.qt import Qt

from device_servers import panels
from tests.released.pins import assert_kept, signature_of

PARENT = {"kind": "POSITIONAL_OR_KEYWORD", "position": 1, "default": "None"}
FIRST = {"kind": "POSITIONAL_OR_KEYWORD", "position": 0}
RELEASED = {
    "InstrumentPanel": {"device": FIRST, "parent": PARENT},
    "Overview": {"devices": FIRST | {"default": "None"}, "parent": PARENT},
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_panel_is_a_widget_with_its_arguments(name):
    panel = getattr(panels, name)
    assert issubclass(panel, Qt.QWidget)
    assert_kept({"signature": RELEASED[name]}, {"signature": signature_of(panel.__init__)})
