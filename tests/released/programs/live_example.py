# The code of docs/live.md at 2b55622. Never edit it.
# ruff: noqa
# fmt: off
import queue

from protocols.fetura import Fetura
from protocols.fetura.simulator import FeturaSimulator
from protocols.live import Listener, Live, Quality
from protocols.simulation import Host

positions = queue.Queue()


class Printer(Listener):
    def on_sample(self, parameter, sample):
        if parameter is Fetura.zoom_position:
            print(sample.time, sample.value, sample.quality.name, sample.error or "")
            positions.put(sample)

    def on_health(self, health):
        print(health.condition.name, health.text)


with Host(FeturaSimulator()) as host, Live(Fetura(host.url), Printer()) as lens:
    lens.watch(Fetura.zoom_position, period=0.5)
    lens.write(Fetura.zoom_position, 300)
    while (sample := positions.get(timeout=10)).value != 300:
        pass
    assert sample.quality is Quality.VALID
    print(lens.read(Fetura.temperature)[0].value)
