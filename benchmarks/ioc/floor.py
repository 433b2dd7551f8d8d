"""The floor: the barest softioc and pyserial IOC for the pyrometer, with no checks.

Arguments: the prefix, the port, then the periods in seconds of object, head and box.
"""

import asyncio
import sys

import serial
from softioc import asyncio_dispatcher, builder, softioc


async def serve(prefix: str, url: str, *periods: str) -> None:
    port = serial.Serial(url, 9600, timeout=1)

    def set_alarm(degrees: float) -> None:
        high, low = round(degrees * 10 + 1000).to_bytes(2)
        port.write(bytes([0x8A, high, low, 0x8A ^ high ^ low]))
        port.read(2)

    builder.aOut(f"{prefix}:Alarm1Threshold", on_update=set_alarm, blocking=True)
    records = [builder.aIn(f"{prefix}:{part}Temperature") for part in ("Object", "Head", "Box")]

    async def poll(code: int) -> None:
        while True:
            port.write(bytes([code]))
            records[code - 1].set((int.from_bytes(port.read(2)) - 1000) / 10)
            await asyncio.sleep(float(periods[code - 1]))

    builder.LoadDatabase()
    softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(asyncio.get_running_loop()))
    await asyncio.gather(*map(poll, (1, 2, 3)))


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
