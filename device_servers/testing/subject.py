"""One instrument in the conformance suite, and the fixtures that serve it."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import pytest

from device_servers.registry import INSTRUMENTS
from device_servers.testing.clients import wait_for_state, wait_until
from device_servers.testing.lab import Lab
from device_servers.testing.profile import Profile, derived_profile
from device_servers.tools.sandbox import Sandbox


class Subject:
    def __init__(
        self,
        lab: Lab,
        class_name: str,
        profile: Profile,
        *,
        tcp: bool = False,
        **properties: object,
    ) -> None:
        """Adds a device to the lab. Use `start` for a lab with no other."""
        self.class_name = class_name
        self.profile = profile
        self.simulator = self.profile.simulator()
        self.host = lab.host(self.simulator, tcp=tcp)
        self.name = lab.add(class_name, Port=self.host.url, **self.profile.properties | properties)
        self.catalog = INSTRUMENTS[class_name].device_class.catalog()
        self.device: Any = None
        self._lab = lab

    def start(self) -> Self:
        (self.device,) = self._lab.start()
        self.wait_until_settled()
        return self

    def wait_until_settled(self) -> None:
        """ON, with the background reads that follow a connection done."""
        wait_for_state(self.device, "ON")
        wait_until(lambda: self.device.PendingReads == 0)

    def truth(self, attribute: str = "") -> Any:
        with self.host.operating():
            value = self.profile.truths[attribute or self.profile.reading](self.simulator)
        return pytest.approx(value, rel=1e-6, abs=0)

    def vary(self, n: int) -> None:
        with self.host.operating():
            self.profile.vary(self.simulator, n)

    def stop_polling(self) -> None:
        for name in self.catalog.attributes:
            if self.device.is_attribute_polled(name):
                self.device.stop_poll_attribute(name)

    @property
    def reads(self) -> int:
        return int(self.simulator.requests[self.profile.request])

    @property
    def setting(self) -> str:
        return self.profile.setting or pytest.skip("The profile has no setting.")


class Suite:
    instrument: ClassVar[str]
    """The name of an installed plug-in's entry point."""
    profile: ClassVar[Profile | None] = None
    """By default, it is derived from a text driver."""

    @pytest.fixture(scope="class")
    @classmethod
    def tango_system(cls) -> Iterator[Sandbox]:
        with Sandbox() as sandbox:
            yield sandbox

    @pytest.fixture(scope="class")
    @classmethod
    def case(cls) -> tuple[str, Profile]:
        if cls.instrument not in INSTRUMENTS:
            pytest.fail(f"No installed package has the entry point {cls.instrument}.")
        return cls.instrument, cls.profile or derived_profile(INSTRUMENTS[cls.instrument])

    @pytest.fixture
    def lab(self, tango_system: Sandbox) -> Iterator[Lab]:
        with Lab(tango_system) as lab:
            yield lab
