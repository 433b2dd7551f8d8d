"""Tango class of the thermoMETER CT and CTL pyrometers."""

import tango

from device_servers.core import Instrument, configure, expose
from protocols.thermometer import ThermoMeter


class ThermoMeterCT(Instrument[ThermoMeter]):
    """Micro-Epsilon thermoMETER CT or CTL pyrometer."""

    driver_class = ThermoMeter

    Address = configure(ThermoMeter.address)

    ObjectTemperature = expose(ThermoMeter.object_temperature)
    ActualTemperature = expose(ThermoMeter.actual_temperature)
    HeadTemperature = expose(ThermoMeter.head_temperature)
    BoxTemperature = expose(ThermoMeter.box_temperature)
    Emissivity = expose(ThermoMeter.emissivity)
    Transmission = expose(ThermoMeter.transmission)
    AveragingTime = expose(ThermoMeter.averaging_time)
    AimingLight = expose(ThermoMeter.aiming_light)

    BurstTemperatures = expose(ThermoMeter.burst_temperatures)
    BurstSamplesReceived = expose(ThermoMeter.burst_samples_received)
    BurstSamplesLost = expose(ThermoMeter.burst_samples_lost)
    BurstState = expose(ThermoMeter.burst_state)
    BurstTimes = expose(ThermoMeter.burst_times)
    BurstFields = expose(ThermoMeter.burst_fields)
    BurstActualTemperatures = expose(ThermoMeter.burst_actual_temperatures)
    BurstHeadTemperatures = expose(ThermoMeter.burst_head_temperatures)
    BurstBoxTemperatures = expose(ThermoMeter.burst_box_temperatures)
    BurstEmissivities = expose(ThermoMeter.burst_emissivities)
    BurstTransmissions = expose(ThermoMeter.burst_transmissions)

    EmissivitySource = expose(ThermoMeter.emissivity_source)
    AmbientSource = expose(ThermoMeter.ambient_source)
    FixedAmbientTemperature = expose(ThermoMeter.fixed_ambient_temperature)

    SmartAveraging = expose(ThermoMeter.smart_averaging)
    PeakHoldTime = expose(ThermoMeter.peak_hold_time)
    ValleyHoldTime = expose(ThermoMeter.valley_hold_time)
    AdvancedHoldMode = expose(ThermoMeter.advanced_hold_mode)
    AdvancedHoldThreshold = expose(ThermoMeter.advanced_hold_threshold)
    AdvancedHoldHysteresis = expose(ThermoMeter.advanced_hold_hysteresis)
    PickMode = expose(ThermoMeter.pick_mode)

    OutputLowTemperature = expose(ThermoMeter.output_low_temperature)
    OutputHighTemperature = expose(ThermoMeter.output_high_temperature)
    OutputLowLevel = expose(ThermoMeter.output_low_level)
    OutputHighLevel = expose(ThermoMeter.output_high_level)
    ObjectOutputMode = expose(ThermoMeter.object_output_mode)
    ObjectOutputSignal = expose(ThermoMeter.object_output_signal)
    AmbientOutputMode = expose(ThermoMeter.ambient_output_mode)
    AmbientOutputSignal = expose(ThermoMeter.ambient_output_signal)
    ForcedObjectOutput = expose(ThermoMeter.forced_object_output)
    ForcedAmbientOutput = expose(ThermoMeter.forced_ambient_output)

    Alarm1Threshold = expose(ThermoMeter.alarm1_threshold)
    Alarm1Source = expose(ThermoMeter.alarm1_source)
    Alarm1Contact = expose(ThermoMeter.alarm1_contact)
    Alarm2Threshold = expose(ThermoMeter.alarm2_threshold)
    Alarm2Source = expose(ThermoMeter.alarm2_source)
    Alarm2Contact = expose(ThermoMeter.alarm2_contact)
    Alarm3Threshold = expose(ThermoMeter.alarm3_threshold)
    Alarm3Source = expose(ThermoMeter.alarm3_source)
    Alarm3Contact = expose(ThermoMeter.alarm3_contact)
    Alarm4Threshold = expose(ThermoMeter.alarm4_threshold)
    Alarm4Contact = expose(ThermoMeter.alarm4_contact)

    MaterialEmissivities = expose(ThermoMeter.material_emissivities)
    MaterialThresholdsA = expose(ThermoMeter.material_thresholds_a)
    MaterialThresholdsB = expose(ThermoMeter.material_thresholds_b)
    MaterialAlarmA = expose(ThermoMeter.material_alarm_a)
    MaterialAlarmB = expose(ThermoMeter.material_alarm_b)

    PanelLock = expose(ThermoMeter.panel_lock)
    DisplayUnit = expose(ThermoMeter.display_unit)
    HeadCode = expose(ThermoMeter.head_code)
    TweakOffset = expose(ThermoMeter.tweak_offset)
    TweakGain = expose(ThermoMeter.tweak_gain)
    SerialNumber = expose(ThermoMeter.serial_number)
    FirmwareVersion = expose(ThermoMeter.firmware_version)
    ModelCode = expose(ThermoMeter.model_code)
    RangeLow = expose(ThermoMeter.range_low)
    RangeHigh = expose(ThermoMeter.range_high)
    Checksums = expose(ThermoMeter.checksums)
    # It can read 0, and Tango takes no set value below a minimum. The driver refuses to write 0.
    LineAddress = expose(ThermoMeter.line_address, min_value=None)
    LineBaudRate = expose(ThermoMeter.line_baud_rate)

    StartBurst = expose(ThermoMeter.start_burst)
    StopBurst = expose(ThermoMeter.stop_burst)
    ReadLineMode = expose(ThermoMeter.read_line_mode, dtype_in=tango.DevLong)
    StartLineMode = expose(ThermoMeter.start_line_mode)
    StartTimedLineMode = expose(ThermoMeter.start_timed_line_mode, dtype_in=(tango.DevLong,))
    StopLineMode = expose(ThermoMeter.stop_line_mode)
    ReleaseOutputs = expose(ThermoMeter.release_outputs)
    StartEmissivityDetermination = expose(ThermoMeter.start_emissivity_determination)
    StopEmissivityDetermination = expose(ThermoMeter.stop_emissivity_determination)
    LoadFactoryDefaults = expose(ThermoMeter.load_factory_defaults)
