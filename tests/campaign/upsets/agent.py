"""A client in a process of its own, so that it can run an earlier release's code.

Arguments: the way, the control system and the address. Each line of the input asks for a move,
and each line of the output answers one. It imports nothing from the tests.
"""

import asyncio
import functools
import json
import sys

from protocols.errors import InstrumentError

POSITION = "StepPosition"


def client_layer(system, address):
    from device_servers.client import pending

    if system == "tango":
        from device_servers.client.tango_device import TangoClient

        client = TangoClient(address)
    else:
        from device_servers.client.ioc import IocClient

        client = IocClient(address.removeprefix("pva://"))

    def move(name, value):
        write = functools.partial(pending.write, client, name, value)
        action = write() if name == POSITION else pending.call(client, name, [value])
        action.wait()
        return bool(action.warning)

    return move


def bluesky(system, address):
    if system == "tango":
        from device_servers.bluesky.tango import TangoAxis as Axis
    else:
        from device_servers.bluesky.epics import EpicsAxis as Axis

    loop, axis = asyncio.new_event_loop(), Axis(address, POSITION, name="axis")
    loop.run_until_complete(axis.connect())

    async def point(value):
        await axis.set(value)
        try:
            await axis.read()
        except InstrumentError as error:
            return error.reason == "MOVE_FAILED"
        return False

    return lambda _, value: loop.run_until_complete(point(value))


def main(way, *where):
    move = {"client layer": client_layer, "Bluesky": bluesky}[way](*where)
    print(flush=True)
    for line in sys.stdin:
        try:
            answer = "DONE", move(*json.loads(line)), ""
        except InstrumentError as error:
            answer = error.reason, False, str(error)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
