"""The attributes and commands of ThermoMeterCT."""

from functools import partial

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from device_servers.thermometer.relay import Relay
from protocols.thermometer import ThermoMeter

_radiation = partial(expose, expert=True, group="Radiation")
_processing = partial(expose, expert=True, group="Signal processing")
_output = partial(expose, expert=True, group="Outputs")
_alarm = partial(expose, expert=True, group="Alarms")
_material = partial(expose, expert=True, group="Materials")
_box = partial(expose, expert=True, group="Box")
_identity = partial(expose, expert=True)
_calibration = partial(expose, confirm="This changes the pyrometer's calibration. Go on?")
_burst = partial(expose, expert=False, group="Burst")
_burst_series = partial(expose, expert=True, group="Burst", versus="BurstTimes")

_FORCING = "The output will no longer follow the temperature. Go on?"
_TEMPERATURES = (
    ThermoMeter.object_temperature,
    ThermoMeter.head_temperature,
    ThermoMeter.box_temperature,
)


class ThermoMeterCT(Instrument[ThermoMeter]):
    """Micro-Epsilon thermoMETER CT or CTL pyrometer."""

    driver_class = ThermoMeter

    Address = configure(ThermoMeter.address)

    ObjectTemperature = expose(ThermoMeter.object_temperature, poll_ms=1000, main=True)
    ActualTemperature = expose(ThermoMeter.actual_temperature, expert=True)
    HeadTemperature = expose(ThermoMeter.head_temperature, poll_ms=10_000)
    BoxTemperature = expose(ThermoMeter.box_temperature, poll_ms=10_000)
    Emissivity = expose(ThermoMeter.emissivity)
    Transmission = expose(ThermoMeter.transmission)
    AveragingTime = expose(ThermoMeter.averaging_time)
    AimingLight = expose(ThermoMeter.aiming_light, confirm="This switches a laser. Go on?")

    BurstTemperatures = _burst(ThermoMeter.burst_temperatures, versus="BurstTimes")
    BurstSamplesReceived = _burst(ThermoMeter.burst_samples_received)
    BurstSamplesLost = _burst(ThermoMeter.burst_samples_lost)
    BurstTimes = _burst(ThermoMeter.burst_times, expert=True)
    BurstFields = _burst(ThermoMeter.burst_fields, expert=True)
    BurstActualTemperatures = _burst_series(ThermoMeter.burst_actual_temperatures)
    BurstHeadTemperatures = _burst_series(ThermoMeter.burst_head_temperatures)
    BurstBoxTemperatures = _burst_series(ThermoMeter.burst_box_temperatures)
    BurstEmissivities = _burst_series(ThermoMeter.burst_emissivities)
    BurstTransmissions = _burst_series(ThermoMeter.burst_transmissions)

    EmissivitySource = _radiation(ThermoMeter.emissivity_source)
    AmbientSource = _radiation(ThermoMeter.ambient_source)
    FixedAmbientTemperature = _radiation(ThermoMeter.fixed_ambient_temperature)

    SmartAveraging = _processing(ThermoMeter.smart_averaging)
    PeakHoldTime = _processing(ThermoMeter.peak_hold_time)
    ValleyHoldTime = _processing(ThermoMeter.valley_hold_time)
    AdvancedHoldMode = _processing(ThermoMeter.advanced_hold_mode)
    AdvancedHoldThreshold = _processing(ThermoMeter.advanced_hold_threshold)
    AdvancedHoldHysteresis = _processing(ThermoMeter.advanced_hold_hysteresis)
    PickMode = _processing(ThermoMeter.pick_mode)

    OutputLowTemperature = _output(ThermoMeter.output_low_temperature)
    OutputHighTemperature = _output(ThermoMeter.output_high_temperature)
    OutputLowLevel = _output(ThermoMeter.output_low_level)
    OutputHighLevel = _output(ThermoMeter.output_high_level)
    ObjectOutputMode = _output(ThermoMeter.object_output_mode)
    ObjectOutputSignal = _output(ThermoMeter.object_output_signal)
    AmbientOutputMode = _output(ThermoMeter.ambient_output_mode)
    AmbientOutputSignal = _output(ThermoMeter.ambient_output_signal)
    ForcedObjectOutput = _output(ThermoMeter.forced_object_output, confirm=_FORCING)
    ForcedAmbientOutput = _output(ThermoMeter.forced_ambient_output, confirm=_FORCING)

    Alarm1Threshold = _alarm(ThermoMeter.alarm1_threshold)
    Alarm1Source = _alarm(ThermoMeter.alarm1_source)
    Alarm1Contact = _alarm(ThermoMeter.alarm1_contact)
    Alarm2Threshold = _alarm(ThermoMeter.alarm2_threshold)
    Alarm2Source = _alarm(ThermoMeter.alarm2_source)
    Alarm2Contact = _alarm(ThermoMeter.alarm2_contact)
    Alarm3Threshold = _alarm(ThermoMeter.alarm3_threshold)
    Alarm3Source = _alarm(ThermoMeter.alarm3_source)
    Alarm3Contact = _alarm(ThermoMeter.alarm3_contact)
    Alarm4Threshold = _alarm(ThermoMeter.alarm4_threshold)
    Alarm4Contact = _alarm(ThermoMeter.alarm4_contact)

    MaterialEmissivities = _material(ThermoMeter.material_emissivities)
    MaterialThresholdsA = _material(ThermoMeter.material_thresholds_a)
    MaterialThresholdsB = _material(ThermoMeter.material_thresholds_b)
    MaterialAlarmA = _material(ThermoMeter.material_alarm_a)
    MaterialAlarmB = _material(ThermoMeter.material_alarm_b)

    PanelLock = _box(ThermoMeter.panel_lock)
    DisplayUnit = _box(ThermoMeter.display_unit)
    HeadCode = _calibration(ThermoMeter.head_code)
    TweakOffset = _calibration(ThermoMeter.tweak_offset)
    TweakGain = _calibration(ThermoMeter.tweak_gain)
    SerialNumber = _identity(ThermoMeter.serial_number)
    FirmwareVersion = _identity(ThermoMeter.firmware_version)
    ModelCode = _identity(ThermoMeter.model_code)
    RangeLow = _identity(ThermoMeter.range_low)
    RangeHigh = _identity(ThermoMeter.range_high)
    Checksums = expose(
        ThermoMeter.checksums, confirm="Without checksums, noise can change settings. Go on?"
    )
    # It can read 0, and Tango takes no set value below a minimum. The driver refuses to write 0.
    LineAddress = expose(
        ThermoMeter.line_address, min_value=None, confirm="Change the pyrometer's address?"
    )
    LineBaudRate = expose(ThermoMeter.line_baud_rate, confirm="Change the pyrometer's baud rate?")

    _relay: Relay | None = None

    def on_driver_made(self) -> None:
        self._relay = Relay(self.driver, self.new_feed())
        self.driver.on_line_temperature = self._relay.take_line_temperature

    def delete_device(self) -> None:
        super().delete_device()
        if self._relay:
            self._relay.close()

    @action(changes=(ThermoMeter.head_temperature, ThermoMeter.box_temperature))
    def StartBurst(self) -> None:
        """Stream BurstFields as fast as the line allows. State is RUNNING until StopBurst."""
        blocks = self.driver.start_burst()
        if self._relay:
            self._relay.follow_burst(blocks)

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
