"""How one instrument uses its line."""

from dataclasses import dataclass

ADAPTER_LATENCY = 0.02
"""A USB adapter may hold bytes back for 16 ms."""
_USUAL_RESERVE_SECONDS = 0.25
_LONGEST_OVERRUN_SECONDS = 0.4


@dataclass
class LinkSettings:
    url: str
    baud_rate: int
    timeout: float
    name: str
    """The name by which the errors of other units on the port refer to this one."""
    protocol: str
    stop_bits: int = 1
    address: int | None = None
    local_echo: bool = False
    read_only: bool = False
    tries: int = 3
    """Failures in a row after which the instrument counts as gone."""
    replies_name_sender: bool = False
    """Replies carry the sender's address, so other units need not wait for a late one to pass."""
    resync_drops_late_replies: bool = False
    """The resync discards any late reply, so a retry need not wait for one to pass."""
    part: str = ""
    """As "Supply 2", if the device is one of several that share a unit and its address."""
    data_bits: int = 8
    parity: str = "none"
    flow_control: str = "none"
    gap: float = 0.0
    """The least silence on the line before a request, in seconds."""

    @property
    def byte_seconds(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud_rate

    @property
    def framing(self) -> str:
        """As manuals write it, such as 7O1."""
        return f"{self.data_bits}{self.parity[0].upper()}{self.stop_bits}"

    @property
    def quiet_seconds(self) -> float:
        """How long a silence must last to end a message. It is longer on a slower link."""
        return max(ADAPTER_LATENCY, self.timeout / 10)

    @property
    def reserve_seconds(self) -> float:
        """The time that a call must have left to begin an exchange.

        To reserve a whole long timeout would leave a slow link no time for a write that takes
        several exchanges. The last reply may overrun the call by the rest of its timeout instead.
        """
        usual = min(self.timeout / 2, _USUAL_RESERVE_SECONDS)
        return max(usual, self.timeout - _LONGEST_OVERRUN_SECONDS)

    @property
    def line_format(self) -> str:
        """What all units on one port must agree on."""
        echo = ", local echo" if self.local_echo else ""
        flow = "" if self.flow_control == "none" else ", RTS/CTS"
        return f"{self.protocol} at {self.baud_rate} baud {self.framing}{flow}{echo}"
