"""A bare server that moves its devices' polls again and again, then counts surplus polls."""

import os
import sys
import time
from collections import Counter

import tango
from tango.server import Device, attribute, command, run

from device_servers.core import polling

PERIODS = {"fast": 100, "slow": 300}
reads = Counter()


class Bare(Device):
    @attribute(dtype=int)
    def fast(self):
        return self._count("fast")

    @attribute(dtype=int)
    def slow(self):
        return self._count("slow")

    @command(dtype_out=str)
    def Describe(self):
        return ""

    def _count(self, name):
        reads[self.get_name(), name] += 1
        return 0


def rephase_and_count():
    util = tango.Util.instance()
    for device in 150 * list(util.get_device_list_by_class("Bare")):
        polling._count_periods_from_now(util.get_dserver_device(), device)
    began_at = time.monotonic()
    reads.clear()
    time.sleep(4)
    counts, milliseconds = dict(reads), 1000 * (time.monotonic() - began_at)
    surplus = [key for key, count in counts.items() if count > milliseconds / PERIODS[key[1]] + 2]
    print(f"{len(counts)} polled, too often: {surplus}", flush=True)
    os._exit(0)


if __name__ == "__main__":
    util = tango.Util.init(["Bare", *sys.argv[1:]])
    util.set_polling_threads_pool_size(100)
    run((Bare,), util=util, post_init_callback=rephase_and_count)
