from protocols.thermometer.simulator import ThermoMeterSimulator
from tests.profiles import Profile


def steady(address=None, baud_rate=9600):
    meter = ThermoMeterSimulator(baud_rate, address)
    meter.temperature_drift = 0
    return meter


PROFILE = Profile(
    simulator=steady,
    truths={
        "ObjectTemperature": lambda meter: meter.object_temperature,
        "HeadTemperature": lambda meter: meter.head_temperature,
        "BoxTemperature": lambda meter: meter.box_temperature,
        "Emissivity": lambda meter: meter.stored["emissivity"] / 1000,
        "Alarm1Threshold": lambda meter: (meter.stored["alarm 1"] - 1000) / 10,
    },
    reading="ObjectTemperature",
    request="01",
    vary=lambda meter, n: setattr(meter, "mean_temperature", 600.0 + 11 * n),
    setting="Alarm1Threshold",  # Emissivity would move the reading.
    setting_values=(23.5, 120.0, 250.7),
    out_of_range=-100.1,
    command=("ReleaseOutputs",),
    tolerances={f"{part}Temperature": 2.0 for part in ("Object", "Head", "Box")},
)
