"""Lists this computer's serial ports, for the error about a port that does not exist."""

from serial.tools import list_ports

_MOST_LISTED = 12


def describe_local_ports() -> str:
    """One sentence in ASCII that lists them, USB adapters first."""
    try:
        ports = sorted(list_ports.comports(), key=lambda port: (port.vid is None, port))
    except (OSError, ValueError, TypeError):  # pyserial fails on an adapter that is just leaving.
        return "The serial ports of this computer cannot be listed."
    if not ports:
        return "This computer has no serial ports."
    names = [
        port.device
        if port.description in ("n/a", port.name)
        else f"{port.device} ({port.description})"
        for port in ports[:_MOST_LISTED]
    ]
    rest = f" and {len(ports) - len(names)} more" if len(ports) > len(names) else ""
    return f"This computer has {', '.join(names)}{rest}.".encode("ascii", "replace").decode()
