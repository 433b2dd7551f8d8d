from protocols.comet.simulator import CometSimulator
from protocols.simulation import Fault


def spoil(host, start, fault=Fault.LOST_REPLY):
    """Damage the simulator's next message that begins with these bytes."""
    (simulator,) = host.simulators

    def send(data, delay=None):
        if data.startswith(bytes.fromhex(start)):
            host.faults.plan(fault)
            del simulator.send
        CometSimulator.send(simulator, data, delay)

    simulator.send = send
