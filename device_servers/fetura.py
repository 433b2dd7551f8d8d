"""Tango class of the Fetura+ zoom lens."""

from device_servers.core import Instrument, configure, expose
from protocols.fetura import Fetura


class FeturaZoom(Instrument[Fetura]):
    """Excelitas Fetura+ zoom lens."""

    driver_class = Fetura

    MoveTimeout = configure(Fetura.move_timeout)
    LatestTargetWins = configure(Fetura.latest_target_wins)
    LowMagnification = configure(Fetura.low_magnification)
    MagnificationTable = configure(Fetura.magnification_table)
    LastZoomMode = configure(Fetura.last_zoom_mode)
    DoubtedPosition = configure(Fetura.doubted_position)

    ZoomPosition = expose(Fetura.zoom_position)
    Magnification = expose(Fetura.magnification)
    ZoomMode = expose(Fetura.zoom_mode)
    ZoomTime = expose(Fetura.zoom_time)
    Joystick = expose(Fetura.joystick)
    Temperature = expose(Fetura.temperature)
    Homed = expose(Fetura.homed)
    Busy = expose(Fetura.busy)
    AutoAcknowledge = expose(Fetura.auto_acknowledge)
    MoveCount = expose(Fetura.move_count)
    SerialNumber = expose(Fetura.serial_number)
    FirmwareVersion = expose(Fetura.firmware_version)
    ManufacturingDate = expose(Fetura.manufacturing_date)
    LineBaudRate = expose(Fetura.line_baud_rate)

    Reset = expose(Fetura.reset)
    Sync = expose(Fetura.synchronize)
