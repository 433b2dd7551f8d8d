"""`serial-tango panel`."""

import os
import sys
from typing import Annotated

import typer

from device_servers.cli.common import require_extra
from device_servers.facility.database import open_database
from device_servers.facility.errors import FacilityError


def panel(
    devices: Annotated[
        list[str] | None, typer.Argument(metavar="[DEVICE]...", help="Default: an overview of all.")
    ] = None,
) -> None:
    """Open operators' panels."""
    require_gui()
    if not devices or not all("://" in device for device in devices):
        open_database()
    from device_servers.panels.application import run  # Qt is an optional extra.

    run(devices or [])


def require_gui() -> None:
    require_extra("The panels need", "gui", "taurus", "taurus_pyqtgraph")
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise FacilityError("The panels need a screen, and DISPLAY is not set.")
