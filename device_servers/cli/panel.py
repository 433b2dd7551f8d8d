"""`serial-tango panel`."""

import ctypes
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from device_servers.cli.common import require_extra
from device_servers.errors import ToolError

QT_PACKAGES = (
    "libdbus-1-3 libegl1 libfontconfig1 libgl1 libglib2.0-0 libx11-xcb1 libxcb-icccm4 "
    "libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-sync1 "
    "libxcb-xfixes0 libxcb-xinerama0 libxext6 libxkbcommon-x11-0 fonts-dejavu-core"
)


def panel(
    devices: Annotated[
        list[str] | None, typer.Argument(metavar="[DEVICE]...", help="Default: an overview of all.")
    ] = None,
) -> None:
    """Open operators' panels."""
    require_gui()
    if not devices or not all("://" in device for device in devices):
        from device_servers.tango_db.database import open_database

        open_database()
    from device_servers.panels.application import run  # Qt is an optional extra.

    run(devices or [])


def require_gui() -> None:
    require_extra("The panels need", "gui", "taurus", "taurus_pyqtgraph")
    if sys.platform != "linux":
        return
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise ToolError("The panels need a screen, and DISPLAY is not set.")
    _require_libraries(os.environ.get("QT_QPA_PLATFORM") or "xcb" * bool(os.environ.get("DISPLAY")))


def _require_libraries(platform: str) -> None:
    """Qt aborts if it cannot load its plug-in for the screen, and does not say what is missing."""
    qt = find_spec("PyQt5")
    plug_in = Path((qt and qt.origin) or "").parent / f"Qt5/plugins/platforms/libq{platform}.so"
    try:
        if plug_in.is_file():
            ctypes.CDLL(str(plug_in))
    except OSError as error:
        raise ToolError(
            f"Qt lacks a system library: {error}", f"On Debian, install: {QT_PACKAGES}"
        ) from None
