"""The worked example of a sixth instrument, from its page."""

import runpy
from contextlib import contextmanager

from protocols.simulation import Host
from tests.support.blocks import ROOT as ROOT
from tests.support.blocks import take_blocks


def _program():
    return "\n".join(take_blocks("docs/adding-an-instrument.md", "python"))


def write_outside_package(folder):
    """The guide's package. Returns its folder."""
    (project,) = take_blocks("docs/adding-an-instrument.md", "toml")
    folder.mkdir()
    (folder / "pyproject.toml").write_text(project)
    (folder / "plate.py").write_text(_program())
    return folder


@contextmanager
def hot_plate(sandbox, folder):
    """Run the worked example of a sixth instrument. Yields its device's name and its simulator."""
    program = folder / "hot_plate.py"
    program.write_text(_program())
    heater = runpy.run_path(str(program))["HeaterSimulator"]()
    with Host(heater) as host:
        sandbox.register("HotPlate/a", "docs/plate/1", "HotPlate", {"Port": host.url})
        server = sandbox.start_server("HotPlate/a", program=[str(program)])
        try:
            yield "docs/plate/1", heater
        finally:
            sandbox.stop(server)
