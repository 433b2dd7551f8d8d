"""The code in the docs."""

import re
import runpy
from contextlib import contextmanager
from pathlib import Path

from protocols.simulation import Host

ROOT = Path(__file__).parents[2]


def examples_of(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    return "\n".join(blocks)


def write_outside_package(folder):
    """The guide's package. Returns its folder."""
    page = "docs/adding-an-instrument.md"
    (project,) = re.findall(r"```toml\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    folder.mkdir()
    (folder / "pyproject.toml").write_text(project)
    (folder / "plate.py").write_text(examples_of(page))
    return folder


@contextmanager
def hot_plate(sandbox, folder):
    """Run the worked example of a sixth instrument. Yields its device's name and its simulator."""
    program = folder / "hot_plate.py"
    program.write_text(examples_of("docs/adding-an-instrument.md"))
    heater = runpy.run_path(str(program))["HeaterSimulator"]()
    with Host(heater) as host:
        sandbox.register("HotPlate/a", "docs/plate/1", "HotPlate", {"Port": host.url})
        server = sandbox.start_server("HotPlate/a", program=[str(program)])
        try:
            yield "docs/plate/1", heater
        finally:
            sandbox.stop(server)
