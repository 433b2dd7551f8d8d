import ctypes
import getpass
import os
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tango

from device_servers.tools.process import describe_status
from device_servers.tools.sandbox import Sandbox
from tests.support import crashes, wait_until

DATABASE_SERVER = "/usr/lib/tango/DataBaseds"
STARTER = "/usr/lib/tango/Starter"
SCHEMA = "/usr/share/dbconfig-common/data/tango-db/install/mysql"
MARIADB = "/usr/sbin/mariadbd"
SER2NET = "/usr/sbin/ser2net"
DEBIAN_PYTHON = "/usr/bin/python3"
PARTS = (
    DATABASE_SERVER,
    STARTER,
    SCHEMA,
    MARIADB,
    SER2NET,
    "mariadb",
    "systemd-analyze",
    "/usr/lib/python3/dist-packages/tango",
)
EXECUTABLES = Path(sys.executable).parent
HOST_NAME = socket.gethostname().partition(".")[0]
_PR_SET_CHILD_SUBREAPER = 36


def require(parts):
    if missing := [part for part in parts if not (shutil.which(part) or Path(part).exists())]:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"not installed (see .ci/install-packages): {', '.join(missing)}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def answers(name):
    with suppress(tango.DevFailed):
        return tango.DeviceProxy(name).ping() >= 0


def listens(process, port):
    return any(each.laddr.port == port for each in psutil.Process(process.pid).net_connections())


class StartersServer(psutil.Process):
    """A server that the Starter has started, watched for crashes like one of our own."""

    def __init__(self, site, name):
        super().__init__(site.database.get_device_info(f"dserver/{name}").pid)
        assert self.ppid() == os.getpid()
        self._server, self._status_code = name, None
        self._log = (site.folder / "ds.log" / f"{name.replace('/', '_')}.log").open("rb")
        crashes.watch(self)

    def poll(self):
        if self._status_code is None:
            with suppress(psutil.TimeoutExpired):
                self._status_code = int(self.wait(0))
                with self._log:
                    self._output = self._log.read().decode(errors="replace")
        return self._status_code

    def has_crashed(self):
        return self.poll() < 0

    def report(self):
        return f"{self._server} {describe_status(self.poll())}. Its output:\n{self._output}"


class Site(Sandbox):
    """A sandbox whose database is the C++ one."""

    def run(self, *command, **environment):
        return self.launch(Path(command[0]).name, [str(word) for word in command], **environment)

    def _start_database(self, port):
        data, sql_socket, sql_port = self.folder / "data", self.folder / "sql", free_port()
        common = "--no-defaults", f"--user={getpass.getuser()}", f"--datadir={data}"
        subprocess.run(
            ["mariadb-install-db", *common, "--skip-test-db"], check=True, capture_output=True
        )
        options = f"--socket={sql_socket}", "--bind-address=127.0.0.1", f"--port={sql_port}"
        self.run(MARIADB, *common, *options)
        wait_until(sql_socket.exists, 60)
        statements = (
            "CREATE DATABASE tango CHARACTER SET latin1;"
            "CREATE USER tango@'127.0.0.1' IDENTIFIED BY 'tango';"
            "GRANT ALL ON tango.* TO tango@'127.0.0.1'; USE tango;\n"
        )
        client = ["mariadb", "--no-defaults", "-S", sql_socket]
        subprocess.run(client, input=statements.encode() + Path(SCHEMA).read_bytes(), check=True)
        self.run(
            DATABASE_SERVER,
            *("2", "-ORBendPoint", f"giop:tcp:127.0.0.1:{port}"),
            MYSQL_HOST=f"127.0.0.1:{sql_port}",
            MYSQL_USER="tango",
            MYSQL_PASSWORD="tango",
            MYSQL_DATABASE="tango",
        )

        def is_up():
            with suppress(tango.DevFailed):
                return tango.Database("127.0.0.1", port).get_info()

        wait_until(is_up, 60)

    def start_starter(self):
        # The Starter disowns its servers. This makes them our children, whose end we can see.
        assert ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0
        name = f"tango/admin/{HOST_NAME}"
        (self.folder / "ds.log").mkdir(exist_ok=True)
        properties = {"StartDsPath": str(EXECUTABLES), "LogFileHome": str(self.folder)}
        self.register(f"Starter/{HOST_NAME}", name, "Starter", properties)
        process = self.run(STARTER, HOST_NAME, "-ORBendPoint", "giop:tcp:127.0.0.1:")
        wait_until(lambda: answers(name), 60)
        return process, tango.DeviceProxy(name)

    def start_ser2net(self, pty, settings, *, rfc2217):
        """Returns the process, and the value for Port."""
        port = free_port()
        file = self.folder / f"ser2net-{port}.yaml"
        file.write_text(
            "connection: &instrument\n"
            f"  accepter: {'telnet(rfc2217),' * rfc2217}tcp,127.0.0.1,{port}\n"
            f"  connector: serialdev,{os.path.realpath(pty)},{settings},local\n"
            "  options:\n    chardelay: false\n"
        )
        process = self.run(SER2NET, "-n", "-u", "-c", file, "-P", f"{file}.pid")
        wait_until(lambda: listens(process, port))
        url = (
            f"rfc2217://127.0.0.1:{port}?ign_set_control"
            if rfc2217
            else f"socket://127.0.0.1:{port}"
        )
        return process, url
