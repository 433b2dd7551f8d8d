"""Tango class of the COMET motorized vacuum capacitor."""

import tango
from tango.server import device_property

from device_servers.core import Instrument, action, configure, expose, pair
from device_servers.core.failures import describe
from device_servers.core.properties import store_properties
from protocols.comet import Comet

_SPEED, _LIMITS, _ERRORS, _CURVE = "Speed", "Limits", "Errors", "C-curve"
_LATCH = "LatchedReset"
_CHANGE_LIMIT = "This limit protects what the capacitor is part of. Change it?"


class CometCapacitor(Instrument[Comet]):
    """COMET motorized vacuum capacitor."""

    driver_class = Comet

    MoveTimeout = configure(Comet.move_timeout)
    ReadWhileMoving = configure(Comet.read_while_moving)
    LatchedReset = device_property(
        dtype=(str,), doc="Kept by the server: why the position is in doubt. Initialize clears it."
    )

    Capacitance = expose(Comet.capacitance, poll_ms=500, main=True)
    StepPosition = expose(Comet.step_position, poll_ms=500)
    MicroStepPosition = expose(Comet.micro_step_position, expert=True)
    StoredPositions = expose(Comet.stored_positions, group="Position")
    PositionInDoubt = expose(Comet.position_in_doubt, group="Position")
    Temperature = expose(Comet.temperature, poll_ms=3000)
    TotalSteps = expose(Comet.total_steps, expert=True, dtype=tango.DevULong64)
    TotalInitializations = expose(Comet.total_initializations, expert=True, dtype=tango.DevULong64)

    Acceleration = expose(Comet.acceleration, group=_SPEED, expert=True)
    StartSpeed = expose(Comet.start_speed, group=_SPEED, expert=True)
    DrivingSpeed = expose(Comet.driving_speed, group=_SPEED, expert=True)

    LowerCustomerLimit = expose(Comet.lower_customer_limit, group=_LIMITS, confirm=_CHANGE_LIMIT)
    UpperCustomerLimit = expose(Comet.upper_customer_limit, group=_LIMITS, confirm=_CHANGE_LIMIT)
    LowerFactoryLimit = expose(Comet.lower_factory_limit, group=_LIMITS, expert=True)
    UpperFactoryLimit = expose(Comet.upper_factory_limit, group=_LIMITS, expert=True)
    MinCapacitance = expose(Comet.min_capacitance, group=_LIMITS)
    MaxCapacitance = expose(Comet.max_capacitance, group=_LIMITS)
    MinStepPosition = expose(Comet.min_step_position, group=_LIMITS, expert=True)
    MaxStepPosition = expose(Comet.max_step_position, group=_LIMITS, expert=True)

    OvercurrentA = expose(Comet.overcurrent_a, group=_ERRORS, expert=True)
    OvercurrentB = expose(Comet.overcurrent_b, group=_ERRORS, expert=True)
    OvercurrentHighSide = expose(Comet.overcurrent_high_side, group=_ERRORS, expert=True)
    Undervoltage = expose(Comet.undervoltage, group=_ERRORS, expert=True)
    Overtemperature = expose(Comet.overtemperature, group=_ERRORS, expert=True)

    CurveSteps = expose(Comet.curve_steps, group=_CURVE)
    CurveCapacitances = expose(Comet.curve_capacitances, group=_CURVE, versus="CurveSteps")

    SerialNumber = expose(Comet.serial_number, expert=True)
    FirmwarePartNumber = expose(Comet.firmware_part_number, expert=True)
    FirmwareGeneration = expose(Comet.firmware_generation, expert=True)
    Configuration = expose(Comet.configuration, expert=True)

    _unstored_doubt: str | None = None

    def on_driver_made(self) -> None:
        """The drive tells of a reset only once, so Init and a restart must not forget it."""
        name, link = self.get_name(), self.driver.link

        def store(doubt: str) -> None:
            self._unstored_doubt = doubt
            try:
                store_properties(name, {_LATCH: [doubt] if doubt else []})
                self._unstored_doubt = None
            except tango.DevFailed as error:
                if link.line is not None:  # Otherwise the device has been deleted meanwhile.
                    self.error_stream(f"{_LATCH} could not be stored: {describe(error)}")

        doubt = self._unstored_doubt
        if doubt is None:
            doubt = " ".join(self.LatchedReset or ()).strip()
        self.driver.keep_doubt(doubt, store)

    @action(confirm="Run to both end stops, beyond any customer limit? Switch the RF off first.")
    def Initialize(self) -> None:
        """Find both end stops, and end at the minimum. Ends any doubt about the position."""
        self.driver.initialize()

    @action(confirm="Run to the lower end stop, beyond any customer limit?")
    def InitializeReduced(self) -> None:
        """Find the end stop at the minimum only. Ends any doubt about the position."""
        self.driver.initialize_reduced()

    @action(dtype_in=int, doc_in="Takes their number, negative towards the minimum.")
    def MoveSteps(self, count: int) -> None:
        """Move by full steps."""
        self.driver.move_steps(count)

    @action(dtype_in=int, doc_in="Takes their number, negative towards the minimum.", expert=True)
    def MoveMicroSteps(self, count: int) -> None:
        """Move by micro-steps."""
        self.driver.move_micro_steps(count)

    @action(confirm="Move to the lowest capacitance allowed?")
    def GotoMinimum(self) -> None:
        """Move to the lower customer limit; before firmware 2.2, to the lower end."""
        self.driver.goto_minimum()

    @action(confirm="Move to the highest capacitance allowed?")
    def GotoMaximum(self) -> None:
        """Move to the upper customer limit; before firmware 2.2, to the upper end."""
        self.driver.goto_maximum()

    @action(dtype_in=int, doc_in="Takes its index, 0 to 9.")
    def GotoStoredPosition(self, index: int) -> None:
        """Move to a stored position."""
        self.driver.goto_stored_position(index)

    @action(
        dtype_in=(int,),
        doc_in="Takes [index from 0 to 9, step position].",
        changes=(Comet.stored_positions,),
    )
    def StoreStepPosition(self, arguments: list[int]) -> None:
        """Write one stored position. Nothing moves."""
        self.driver.store_step_position(*pair(arguments, "index, step position"))
