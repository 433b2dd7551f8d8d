"""Tango class of the Hitachi Kokusai KP-F cameras."""

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from protocols.hitachi import Hitachi


class HitachiKPF(Instrument[Hitachi]):
    """The control channel of a Hitachi Kokusai KP-F camera."""

    driver_class = Hitachi

    Model = configure(Hitachi.model)
    PersistWrites = configure(Hitachi.persist_writes)

    Gain = expose(Hitachi.gain)
    GainRaw = expose(Hitachi.gain_raw)
    BlackLevel = expose(Hitachi.black_level)
    BlackOffset = expose(Hitachi.black_offset)
    ShutterPreset = expose(Hitachi.shutter_preset)
    ExposureTime = expose(Hitachi.exposure_time)
    ShutterValue = expose(Hitachi.shutter_value)
    TriggerMode = expose(Hitachi.trigger_mode)
    TriggerPolarityA = expose(Hitachi.trigger_polarity_a)
    TriggerPolarityB = expose(Hitachi.trigger_polarity_b)
    HdReset = expose(Hitachi.hd_reset, label="HD reset")
    PartialScan = expose(Hitachi.partial_scan)
    PartialScanStart = expose(Hitachi.partial_scan_start)
    PartialScanWidth = expose(Hitachi.partial_scan_width)
    VerticalBinning = expose(Hitachi.vertical_binning)
    BitDepth = expose(Hitachi.bit_depth)
    VerticalSync = expose(Hitachi.vertical_sync)
    HorizontalSync = expose(Hitachi.horizontal_sync)
    ModelName = expose(Hitachi.model_name)
    VendorName = expose(Hitachi.vendor_name)
    SerialNumber = expose(Hitachi.serial_number)
    CameraVersion = expose(Hitachi.camera_version)

    @action(
        changes=(Hitachi.partial_scan_start, Hitachi.partial_scan_width),
        dtype_in=tango.DevVarLongArray,
        doc_in="Takes [start, width].",
    )
    def SetPartialScan(self, scan: list[int]) -> None:
        """Set the partial scan's start and width, in an order that is valid at each step."""
        self.driver.set_partial_scan(*pair(scan, "start, width"))

    @action(confirm="Overwrite the settings that the camera starts with?")
    def SaveSettings(self) -> None:
        """Store the settings in use in the EEPROM, so that the camera starts with them."""
        self.driver.save_settings()

    @action(
        acts=False,
        expert=True,
        dtype_in=tango.DevLong,
        doc_in="Takes its address, 22 to 127.",
        dtype_out=tango.DevLong,
        doc_out="The word, 0 to 65535",
    )
    def ReadUserWord(self, address: int) -> int:
        """Read one word of the user area."""
        return self.driver.read_user_word(address)

    @action(
        expert=True,
        confirm="Overwrite this word in the camera's EEPROM?",
        dtype_in=tango.DevVarLongArray,
        doc_in="Takes [address, value]: 22 to 127, and 0 to 65535.",
    )
    def WriteUserWord(self, word: list[int]) -> None:
        """Store one word in the user area, which is EEPROM."""
        self.driver.write_user_word(*pair(word, "address, value"))
