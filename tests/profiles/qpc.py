from protocols.digitel.qpc.simulator import QPCSimulator
from tests.profiles import Profile
from tests.profiles.digitel import as_displayed, in_mbar


def steady(address=5, **arguments):
    """Supply n shows n times 3.0E-09 Torr."""
    controller = QPCSimulator(address=address, **arguments)
    for number, supply in controller.supplies.items():
        supply.pump.hold(number * 3e-9)
        supply.pump.ramp_seconds = 0
    return controller


def of_supply(truth):
    return lambda controller: truth(controller.supplies[1])


PROFILE = Profile(
    simulator=steady,
    truths={
        "Pressure": of_supply(lambda supply: in_mbar(as_displayed(supply.pump.pressure))),
        "Current": of_supply(lambda supply: as_displayed(supply.current)),
        "Voltage": of_supply(lambda supply: supply.voltage),
        "PumpSize": of_supply(lambda supply: supply.pump_size),
        "CalibrationFactor": of_supply(lambda supply: supply.calibration_factor),
    },
    reading="Pressure",
    request="read 0B",
    vary=lambda controller, n: controller.supplies[1].pump.hold((n + 1) * 1e-8),
    setting="PumpSize",
    setting_values=(20.0, 150.0, 300.0),
    out_of_range=1300,
    command=("On",),
)
