"""Tango class of the Fetura+ zoom lens."""

from device_servers.core import Instrument, action, configure, expose
from protocols.fetura import Fetura


class FeturaZoom(Instrument[Fetura]):
    """Excelitas Fetura+ zoom lens."""

    driver_class = Fetura

    MoveTimeout = configure(Fetura.move_timeout)
    LowMagnification = configure(Fetura.low_magnification)
    MagnificationTable = configure(Fetura.magnification_table)

    ZoomPosition = expose(Fetura.zoom_position, poll_ms=500, main=True)
    Magnification = expose(Fetura.magnification, poll_ms=500)
    ZoomMode = expose(Fetura.zoom_mode)
    ZoomTime = expose(Fetura.zoom_time)
    Joystick = expose(Fetura.joystick, confirm="The joystick may move the lens at once. Go on?")
    Temperature = expose(Fetura.temperature, poll_ms=3000)
    Homed = expose(Fetura.homed)
    Busy = expose(Fetura.busy, expert=True)
    AutoAcknowledge = expose(Fetura.auto_acknowledge, expert=True)
    MoveCount = expose(Fetura.move_count, expert=True)
    SerialNumber = expose(Fetura.serial_number, expert=True)
    FirmwareVersion = expose(Fetura.firmware_version, expert=True)
    ManufacturingDate = expose(Fetura.manufacturing_date, expert=True)
    LineBaudRate = expose(Fetura.line_baud_rate, confirm="Change the lens's baud rate?")

    @action(confirm="Restart the lens? It will move to its home position.")
    def Reset(self) -> None:
        """Restart the lens, which then homes. State is MOVING until it has."""
        self.driver.reset()

    @action(acts=False, expert=True)
    def Sync(self) -> None:
        """Run the manual's sync procedure, as the server does by itself after a fault."""
        self.driver.synchronize()
