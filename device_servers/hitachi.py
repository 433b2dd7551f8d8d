"""Tango class of the Hitachi Kokusai KP-F cameras."""

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from protocols.hitachi import Hitachi


class HitachiKPF(Instrument[Hitachi]):
    """The control channel of a Hitachi Kokusai KP-F camera."""

    driver_class = Hitachi

    Model = configure(Hitachi.model)
    PersistWrites = configure(Hitachi.persist_writes)

    Gain = expose(Hitachi.gain, poll_ms=1000, main=True, group="Levels")
    GainRaw = expose(Hitachi.gain_raw, group="Levels", expert=True)
    BlackLevel = expose(Hitachi.black_level, group="Levels")
    BlackOffset = expose(Hitachi.black_offset, group="Levels", expert=True)
    ShutterPreset = expose(Hitachi.shutter_preset, poll_ms=3000, group="Shutter")
    ExposureTime = expose(Hitachi.exposure_time, poll_ms=3000, group="Shutter")
    ShutterValue = expose(Hitachi.shutter_value, group="Shutter")
    TriggerMode = expose(Hitachi.trigger_mode, poll_ms=3000, group="Trigger")
    TriggerPolarityA = expose(Hitachi.trigger_polarity_a, group="Trigger")
    TriggerPolarityB = expose(Hitachi.trigger_polarity_b, group="Trigger", expert=True)
    HdReset = expose(Hitachi.hd_reset, group="Trigger", expert=True, label="HD reset")
    PartialScan = expose(Hitachi.partial_scan, group="Readout")
    PartialScanStart = expose(Hitachi.partial_scan_start, group="Readout")
    PartialScanWidth = expose(Hitachi.partial_scan_width, group="Readout")
    VerticalBinning = expose(Hitachi.vertical_binning, group="Readout", expert=True)
    BitDepth = expose(Hitachi.bit_depth, group="Output", expert=True)
    VerticalSync = expose(Hitachi.vertical_sync, group="Output", expert=True)
    HorizontalSync = expose(Hitachi.horizontal_sync, group="Output", expert=True)
    ModelName = expose(Hitachi.model_name)
    VendorName = expose(Hitachi.vendor_name, expert=True)
    SerialNumber = expose(Hitachi.serial_number, expert=True)
    CameraVersion = expose(Hitachi.camera_version, expert=True)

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
