from protocols.digitel.simulator import DigitelSimulator
from tests.profiles import Profile

MBAR_PER_TORR = 101325 / 76000


def steady(address=5, **arguments):
    controller = DigitelSimulator(address=address, **arguments)
    controller.pump.hold(3e-9)
    controller.pump.ramp_seconds = 0
    return controller


def as_displayed(value):
    return float(f"{value:.1E}")


def in_mbar(torr):
    return float(f"{torr * MBAR_PER_TORR:.2E}")


PROFILE = Profile(
    simulator=steady,
    truths={
        "Pressure": lambda controller: in_mbar(as_displayed(controller.pump.pressure)),
        "Current": lambda controller: as_displayed(controller.current),
        "Voltage": lambda controller: controller.voltage,
        "FoldbackVoltage": lambda controller: controller.foldback_voltage,
        "HiPotVoltage": lambda controller: controller.hi_pot_voltage,
        "PumpSize": lambda controller: controller.pump_size,
    },
    reading="Pressure",
    request="read 0B",
    vary=lambda controller, n: controller.pump.hold((n + 1) * 1e-8),
    setting="FoldbackVoltage",
    setting_values=(3000, 4500, 6900),
    out_of_range=7100,
    command=("On",),
)
