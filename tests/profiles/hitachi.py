from protocols.hitachi.simulator import HitachiSimulator
from tests.profiles import Profile

PROFILE = Profile(
    simulator=HitachiSimulator,
    truths={
        "Gain": lambda camera: camera.settings["gain"] * 0.04,
        "BlackLevel": lambda camera: camera.settings["black level"],
        "ShutterValue": lambda camera: camera.settings["shutter value"],
        "PartialScanWidth": lambda camera: camera.settings["partial scan width"],
    },
    reading="Gain",
    request="read gain",
    vary=lambda camera, n: camera.settings.update(gain=201 + 10 * n),
    setting="BlackLevel",
    setting_values=(3, 17, 31),
    out_of_range=32,
    command=("WriteUserWord", [22, 4660]),
)
