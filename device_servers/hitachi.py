"""Tango class of the Hitachi Kokusai KP-F cameras."""

import tango

from device_servers.core import Instrument, configure, expose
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

    SetPartialScan = expose(Hitachi.set_partial_scan, dtype_in=tango.DevVarLongArray)
    SaveSettings = expose(Hitachi.save_settings)
    ReadUserWord = expose(Hitachi.read_user_word, dtype_in=tango.DevLong, dtype_out=tango.DevLong)
    WriteUserWord = expose(Hitachi.write_user_word, dtype_in=tango.DevVarLongArray)
