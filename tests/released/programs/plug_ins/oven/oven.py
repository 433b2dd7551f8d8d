"""A user's own plug-in, written against 2b55622. Never edit it.

Its Tango class overrides what the driver declares, and has commands that the driver lacks.
"""

from plate import Heater

from device_servers.core import Instrument, action, expose


class Oven(Instrument[Heater]):
    """The guide's heater in a box."""

    driver_class = Heater

    Inside = expose(Heater.temperature, poll_ms=700)
    Wanted = expose(Heater.setpoint, confirm="Change the heat?")
    Cool = expose(Heater.cool)

    @action(changes=(Heater.setpoint,), dtype_in=float, dtype_out=float)
    def Preheat(self, degrees: float) -> float:
        """Go to half of a temperature."""
        self.driver.setpoint = degrees / 2
        return self.driver.setpoint

    @action(changes=(Heater.setpoint,), dtype_out=str)
    def Bake(self) -> str:
        """Heat up, and say who does."""
        self.driver.setpoint = 80
        return self.get_name()
