"""The attributes and commands of ThermoMeterCT."""

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from protocols.thermometer import ThermoMeter

_TEMPERATURES = (
    ThermoMeter.object_temperature,
    ThermoMeter.head_temperature,
    ThermoMeter.box_temperature,
)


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

    @action(changes=(ThermoMeter.head_temperature, ThermoMeter.box_temperature))
    def StartBurst(self) -> None:
        """Stream BurstFields as fast as the line allows. State is RUNNING until StopBurst."""
        self.driver.start_burst()

    @action(changes=_TEMPERATURES)
    def StopBurst(self) -> None:
        """End the burst, or clear the alarm of one that has ended by itself."""
        self.driver.stop_burst()

    @action(
        acts=False,
        expert=True,
        dtype_in=tango.DevLong,
        doc_in="Takes n, from 1 to 79.",
        dtype_out=(float,),
        doc_out="n temperatures in degC",
    )
    def ReadLineMode(self, count: int) -> list[float]:
        """Read the object temperatures at addresses 1..n in one exchange."""
        return list(self.driver.read_line_mode(count))

    @action(acts=False, expert=True)
    def StartLineMode(self) -> None:
        """Feed ObjectTemperature of every device on this port as fast as the bus allows."""
        self.driver.start_line_mode()

    @action(
        changes=(ThermoMeter.head_temperature, ThermoMeter.box_temperature),
        expert=True,
        confirm="No device on this port can read or write settings meanwhile. Go on?",
        dtype_in=(tango.DevLong,),
        doc_in="Takes [n, cycle time in ms].",
    )
    def StartTimedLineMode(self, arguments: list[int]) -> None:
        """Have this pyrometer's own timer ask addresses 1..n, and feed their devices."""
        self.driver.start_timed_line_mode(*pair(arguments, "n, cycle time in ms"))

    @action(changes=_TEMPERATURES, acts=False, expert=True)
    def StopLineMode(self) -> None:
        """End either continuous line mode, whichever device on this port began it."""
        self.driver.stop_line_mode()

    @action(
        changes=(ThermoMeter.forced_object_output, ThermoMeter.forced_ambient_output), expert=True
    )
    def ReleaseOutputs(self) -> None:
        """Let forced outputs follow the temperature again."""
        self.driver.release_outputs()

    @action(
        changes=(ThermoMeter.emissivity,),
        expert=True,
        confirm="This replaces the emissivity. Go on?",
        dtype_in=(float,),
        doc_in="Takes [the target's true temperature, the one shown], in degC.",
    )
    def StartEmissivityDetermination(self, arguments: list[float]) -> None:
        """Have the pyrometer work out the emissivity."""
        self.driver.start_emissivity_determination(*pair(arguments, "true, shown temperature"))

    @action(changes=(ThermoMeter.emissivity,), expert=True)
    def StopEmissivityDetermination(self) -> None:
        """Switch the emissivity determination off."""
        self.driver.stop_emissivity_determination()

    @action(changes=None, expert=True, confirm="Replace all settings with the factory's?")
    def LoadFactoryDefaults(self) -> None:
        """Set every setting to what the factory gave it."""
        self.driver.load_factory_defaults()
