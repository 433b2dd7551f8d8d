"""Tango class of the COMET motorized vacuum capacitor."""

import tango

from device_servers.core import Instrument, configure, expose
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

    Initialize = expose(Comet.initialize)
    InitializeReduced = expose(Comet.initialize_reduced)
    MoveSteps = expose(Comet.move_steps)
    MoveMicroSteps = expose(Comet.move_micro_steps)
    GotoMinimum = expose(Comet.goto_minimum)
    GotoMaximum = expose(Comet.goto_maximum)
    GotoStoredPosition = expose(Comet.goto_stored_position)
    StoreStepPosition = expose(Comet.store_step_position)
    StoreCurrentPosition = expose(Comet.store_current_position)
