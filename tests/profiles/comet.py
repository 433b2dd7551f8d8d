from protocols.comet.simulator import CometSimulator
from tests.profiles import Profile


def steady():
    drive = CometSimulator()
    drive.temperature_drift = 0
    return drive


PROFILE = Profile(
    simulator=steady,
    truths={
        "Temperature": lambda drive: drive.temperature,
        "Capacitance": lambda drive: drive.capacitance,
        "StepPosition": lambda drive: drive.step_position,
        "TotalSteps": lambda drive: drive.total_steps,
        "Acceleration": lambda drive: drive.acceleration,
    },
    reading="Temperature",
    request="read 32",
    vary=lambda drive, n: setattr(drive, "mean_temperature", 40.5 + 2 * n),
    setting="Acceleration",
    setting_values=(2, 7, 15),
    out_of_range=16,
    command=("InitializeReduced",),
)
