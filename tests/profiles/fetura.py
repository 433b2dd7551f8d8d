from protocols.fetura.simulator import FeturaSimulator
from tests.profiles import Profile


def steady():
    lens = FeturaSimulator()
    lens.temperature_drift = 0
    return lens


PROFILE = Profile(
    simulator=steady,
    truths={
        "Temperature": lambda lens: lens.temperature,
        "ZoomPosition": lambda lens: lens.position,
        "MoveCount": lambda lens: lens.move_count,
        "ZoomTime": lambda lens: lens.zoom_time,
    },
    reading="Temperature",
    request="read 03DB",
    vary=lambda lens, n: setattr(lens, "mean_temperature", 40 + 2 * n),
    setting="ZoomTime",
    setting_values=(2, 7, 10),
    out_of_range=11,
    command=("Reset",),
)
