"""Driver for the Excelitas Fetura+ zoom lens."""

from protocols.codec import FLAG, INTEGER, TEXT, Choice, number
from protocols.command import command
from protocols.driver import baud_rate_option, line_baud_rate_parameter
from protocols.fetura import frames, registers
from protocols.fetura.channel import Channel
from protocols.fetura.choices import ZoomMode
from protocols.fetura.codecs import POSITIONS, SignedWord
from protocols.fetura.joystick import Joystick
from protocols.fetura.magnification import DECIMALS, TABLE, MagnificationCurve, nominal_table
from protocols.fetura.motion import Cause, Goal, Motion
from protocols.fetura.relinking import find_lens
from protocols.fetura.status import Status
from protocols.health import Health
from protocols.line import Wire
from protocols.motor import Motor, Move, move_timeout_option
from protocols.option import Option, one_of, real_number, whole_number
from protocols.parameter import Kind, Parameter
from protocols.register import Bits, Computed

_LOW_MAGNIFICATIONS = (0.001, 1000)
_UNQUALIFIED = "The vendor marks this as not fully qualified"


class Fetura(Motor[Goal]):
    """The zoom lens. Assigning a position starts a move, and `move_to` also waits for its end."""

    baud_rates = frames.BAUD_RATES
    stop_bits = 2
    tries = 4  # On a noisy line three in a row fail now and then, which would end the link.
    bytes_per_read = 23
    unit_marks = ("serial_number", "firmware_version")

    baud_rate = baud_rate_option(baud_rates, 9600)
    move_timeout = move_timeout_option(20.0)
    low_magnification = Option(
        real_number(*_LOW_MAGNIFICATIONS),
        default=0.52,
        doc="Magnification at position 1, with the tube and auxiliary lens in use",
    )
    magnification_table = Option(
        TABLE, default=(), doc="Measured magnifications, used in place of the nominal formula"
    )
    last_zoom_mode = Option(
        one_of(ZoomMode.__members__),
        default="",
        kept=True,
        doc="The ZoomMode that was last written. The server stores it, because the lens cannot",
    )
    doubted_position = Option[int | None](
        whole_number(*POSITIONS),
        default=None,
        kept=True,
        doc="The outdated position that the lens reports since a move failed. The server stores "
        "it, and clears it after a good move or Reset",
    )

    zoom_position = Parameter(
        Computed["Fetura"](
            lambda lens: lens._motion.position(at_rest=not lens.moving),
            lambda lens, position: lens._start_zoom(position),
        ),
        INTEGER,
        Kind.POSITION,
        limits=POSITIONS,
        target=lambda lens: lens._motion.target,
        period=0.5,
        main=True,
        step=10,
        doc="The last stable zoom position. Writing starts a move",
    )
    magnification = Parameter(
        Computed["Fetura"](
            lambda lens: lens._curve.magnification(lens.zoom_position),
            lambda lens, magnification: lens._start_zoom(lens._curve.position(magnification)),
        ),
        number(0.0001, decimals=DECIMALS),
        Kind.POSITION,
        limits=lambda lens: lens._curve.limits,
        largest=nominal_table(_LOW_MAGNIFICATIONS[1])[-1][1],
        target=lambda lens: lens._target_magnification(),
        follows=(zoom_position,),
        period=0.5,
        step=0.1,
        doc="Magnification at the zoom position. Writing starts a move to the nearest position",
    )
    zoom_mode = Parameter(
        Computed["Fetura"](
            lambda lens: lens._mode(),
            lambda lens, mode: lens.options.update(last_zoom_mode=ZoomMode(mode).name),
        ),
        Choice(ZoomMode),
        Kind.SETTING,
        operating=True,
        group="Position",
        doc="How the next move runs. CONTINUOUS stays in focus; the vendor marks it as not "
        "fully qualified",
    )
    zoom_time = Parameter(
        registers.ZOOM_TIME,
        INTEGER,
        Kind.SETTING,
        unit="s",
        limits=(1, 10),
        doc=f"Duration of a continuous zoom over the whole range. {_UNQUALIFIED}",
    )
    joystick = Parameter(
        Computed["Fetura"](
            lambda lens: lens._read_joystick(), lambda lens, on: lens._switch_joystick(bool(on))
        ),
        FLAG,
        Kind.CONTROL,
        confirm="The joystick may move the lens at once. Go on?",
        doc=f"The analog input moves the lens. {_UNQUALIFIED}",
    )
    auto_acknowledge = Parameter(
        Bits(registers.CONFIGURATION, 0x08),
        FLAG,
        Kind.SETTING,
        expert=True,
        doc="The lens announces the end of each move. The driver works either way",
    )
    busy = Parameter(
        registers.BUSY, FLAG, Kind.READING, expert=True, doc="A move, reset or homing is under way"
    )
    homed = Parameter(registers.HOMED, FLAG, Kind.READING, doc="Homing is complete")
    temperature = Parameter(
        registers.TEMPERATURE,
        SignedWord(),
        Kind.READING,
        unit="degC",
        period=3.0,
        noise=1.5,  # It comes in whole degrees, and may flicker between two of them.
        doc="Temperature of the motion controller",
    )
    move_count = Parameter(
        registers.MOVE_COUNT,
        INTEGER,
        Kind.READING,
        unit="count",
        expert=True,
        doc="Moves since manufacture",
    )
    serial_number = Parameter(
        Computed["Fetura"](lambda lens: str(lens.fetch(registers.SERIAL_NUMBER))),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="Serial number",
    )
    firmware_version = Parameter(
        Computed["Fetura"](
            lambda lens: "{}.{}".format(*divmod(lens.fetch(registers.FIRMWARE), 0x10000))
        ),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="Firmware version",
    )
    manufacturing_date = Parameter(
        Computed["Fetura"](
            lambda lens: "{:04}-{:02}-{:02}".format(*map(lens.fetch, registers.YEAR_MONTH_DAY))
        ),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="Date of manufacture, as year-month-day",
    )
    line_baud_rate = line_baud_rate_parameter(baud_rates, confirm="Change the lens's baud rate?")

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        table = self.magnification_table or nominal_table(self.low_magnification)
        self._curve: MagnificationCurve = MagnificationCurve(table)
        self._channel = Channel(self)
        self._joystick = Joystick(self._channel)
        self._status = Status(
            self._channel,
            self.doubted_position,
            keep=lambda position: self.options.update(doubted_position=position),
        )
        self._motion: Motion = Motion(self._channel, self._status, self._joystick)

    def move_to(self, zoom_position: int, timeout: float | None = None) -> None:
        """Move, and block until the lens has arrived."""
        self.zoom_position = zoom_position
        self.wait(timeout)

    @command(confirm="Restart the lens? It will move to its home position.")
    def reset(self) -> None:
        """Restart the lens, which then homes. State is MOVING until it has.

        This returns at once. In a script, call `wait` next.
        """
        move = Move("reset", Goal(Cause.HOMING))
        self._start(move, self._motion.start_reset, rescue=True)

    @command(name="Sync", acts=False, expert=True)
    def synchronize(self) -> None:
        """Run the manual's sync procedure, as the server does by itself after a fault."""
        self.exchange(self._resync)

    # What the parameters above call.

    def _start_zoom(self, position: int) -> None:
        self._require_rest()
        if not (self._status.is_current and self._status.is_ready):
            self.check()  # A script, unlike a server, does not check between its moves.
            self._require_rest()
        self._status.require_able_to_move()
        move = Move(f"move to zoom position {position}", Goal(Cause.ZOOM, position))
        self._start(move, lambda: self._motion.start_zoom(position, self._mode()))

    def _target_magnification(self) -> float | None:
        target = self._motion.target
        return None if target is None else self._curve.magnification(target)

    def _mode(self) -> ZoomMode:
        chosen = self.last_zoom_mode
        return ZoomMode[chosen] if chosen else self._motion.first_mode or ZoomMode.FAST

    def _read_joystick(self) -> bool:
        move = self._move
        return False if move and move.goal.joystick_switched_off else self._joystick.is_on()

    def _switch_joystick(self, on: bool) -> None:
        move = self._move
        if not on and move and self._motion.may_follow_joystick(move):
            self._joystick.switch_off_while_busy()
            move.goal.joystick_switched_off = True
        else:
            self._joystick.switch(on)

    def _change_baud_rate(self, baud_rate: int) -> None:
        self._require_baud_rate_change(baud_rate)

        def talk(wire: Wire) -> None:
            self._channel.command(wire, frames.baud_rate_request(baud_rate))
            self._change_link(baud_rate=baud_rate)

        self.exchange_at_rest(talk)

    # What Driver calls to keep the link.

    def _ping(self) -> None:
        self._status.read_busy()

    def _identify(self) -> None:
        self._channel.start_afresh()
        self._inspect()
        if not self.moving:  # Otherwise the end of the move is judged.
            self._motion.review(self._motion.read_reached())

    def _resync(self, wire: Wire) -> None:
        if self.link.is_connecting and self.link.controls_baud_rate:
            find_lens(self._channel, wire, self.baud_rate)
        elif not self._channel.resync(wire):
            raise wire.failure()

    # What Motor calls to follow a move.

    def _inspect(self) -> None:
        if move := self._motion.find_move():
            self._adopt(move)

    def _has_stopped(self, move: Move[Goal]) -> bool:
        return self._motion.has_stopped(move)

    def _missed(self, move: Move[Goal]) -> str | None:
        return self._motion.missed(move)

    def _health_at_rest(self) -> Health:
        return self._status.health
