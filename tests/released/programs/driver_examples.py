# The code of docs/drivers.md at fc5b079. Never edit it.
# ruff: noqa
# fmt: off
from protocols.fetura import Fetura
from protocols.fetura.simulator import FeturaSimulator
from protocols.simulation import Host

with Host(FeturaSimulator()) as host, Fetura(host.url, low_magnification=1.04) as lens:
    print(lens.serial_number, lens.temperature)
    lens.move_to(720, timeout=5)
    assert lens.zoom_position == 720

from protocols.digitel import Digitel
from protocols.digitel.simulator import DigitelSimulator
from protocols.errors import NoMeasurementError

with Host(DigitelSimulator()) as host, Digitel(host.url) as pump:
    pump.off()
    try:
        print(pump.pressure)
    except NoMeasurementError as error:
        print(error)
