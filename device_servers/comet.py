"""Tango class of the COMET motorized vacuum capacitor."""

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from protocols.comet import Comet


class CometCapacitor(Instrument[Comet]):
    """COMET motorized vacuum capacitor."""

    driver_class = Comet

    MoveTimeout = configure(Comet.move_timeout)
    ReadWhileMoving = configure(Comet.read_while_moving)
    LatestTargetWins = configure(Comet.latest_target_wins)
    LatchedReset = configure(Comet.latched_reset)

    Capacitance = expose(Comet.capacitance)
    StepPosition = expose(Comet.step_position)
    MicroStepPosition = expose(Comet.micro_step_position)
    StoredPositions = expose(Comet.stored_positions)
    PositionInDoubt = expose(Comet.position_in_doubt)
    Temperature = expose(Comet.temperature)
    TotalSteps = expose(Comet.total_steps, dtype=tango.DevULong64)
    TotalInitializations = expose(Comet.total_initializations, dtype=tango.DevULong64)

    Acceleration = expose(Comet.acceleration)
    StartSpeed = expose(Comet.start_speed)
    DrivingSpeed = expose(Comet.driving_speed)

    LowerCustomerLimit = expose(Comet.lower_customer_limit)
    UpperCustomerLimit = expose(Comet.upper_customer_limit)
    LowerFactoryLimit = expose(Comet.lower_factory_limit)
    UpperFactoryLimit = expose(Comet.upper_factory_limit)
    MinCapacitance = expose(Comet.min_capacitance)
    MaxCapacitance = expose(Comet.max_capacitance)
    MinStepPosition = expose(Comet.min_step_position)
    MaxStepPosition = expose(Comet.max_step_position)

    OvercurrentA = expose(Comet.overcurrent_a)
    OvercurrentB = expose(Comet.overcurrent_b)
    OvercurrentHighSide = expose(Comet.overcurrent_high_side)
    Undervoltage = expose(Comet.undervoltage)
    Overtemperature = expose(Comet.overtemperature)

    CurveSteps = expose(Comet.curve_steps)
    CurveCapacitances = expose(Comet.curve_capacitances)

    SerialNumber = expose(Comet.serial_number)
    FirmwarePartNumber = expose(Comet.firmware_part_number)
    FirmwareGeneration = expose(Comet.firmware_generation)
    Configuration = expose(Comet.configuration)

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
