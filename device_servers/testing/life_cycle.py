"""How every class starts, restarts, loses its instrument and gets it back."""

from typing import Any

import tango
from tango import DevState

from device_servers.testing.clients import Events, fails_with, fresh, wait_for_state, wait_until
from device_servers.testing.lab import Lab
from device_servers.testing.profile import Profile
from device_servers.testing.subject import Subject, Suite
from protocols.simulation import Outage


class LifeCycle(Suite):
    def test_start_init_and_reconnection_change_nothing(
        self, lab: Lab, case: tuple[str, Profile]
    ) -> None:
        subject = Subject(lab, *case).start()
        device, profile = subject.device, subject.profile
        if profile.setting:
            device.write_attribute(profile.setting, profile.setting_values[0])
        subject.simulator.actions.clear()

        device.Init()
        assert fresh(device, profile.reading).value == subject.truth()
        lab.sandbox.proxy(f"dserver/{lab.server}").DevRestart(device.name())
        wait_for_state(device, "ON")
        subject.host.begin(Outage.VANISH)
        wait_for_state(device, "UNKNOWN")
        subject.host.end(Outage.VANISH)
        subject.wait_until_settled()

        assert device.Reconnections == 1
        if profile.setting:
            assert fresh(device, profile.setting).w_value == subject.truth(profile.setting)
        assert not subject.simulator.actions
        assert not subject.simulator.violations

    def test_subscribers_get_value_error_value(self, lab: Lab, case: tuple[str, Profile]) -> None:
        subject = Subject(lab, *case, tcp=True).start()
        device, profile = subject.device, subject.profile
        subject.stop_polling()
        device.poll_attribute(profile.reading, 60_000)
        names = [name for name in (profile.reading, profile.setting) if name]
        with Events(device, "State", *names) as events:
            subject.host.begin(Outage.SILENCE)
            events.wait_for("State", DevState.UNKNOWN)
            assert "check" in device.status().lower()
            for name in names:
                events.wait_for(name, "NOT_CONNECTED")
                with fails_with("NOT_CONNECTED"):
                    fresh(device, name)
            if profile.setting:
                with fails_with("NOT_CONNECTED"):
                    device.write_attribute(profile.setting, profile.setting_values[0])
            subject.host.end(Outage.SILENCE)
            events.wait_for("State", DevState.ON)
            for name in names:
                assert device.read_attribute(name).value == subject.truth(name)
                events.wait_for(name, subject.truth(name))
        assert not subject.simulator.actions

    def test_absent_and_misconfigured_devices_disturb_nobody(
        self, lab: Lab, case: tuple[str, Profile]
    ) -> None:
        absent, working = Subject(lab, *case), Subject(lab, *case)
        absent.host.begin(Outage.VANISH)
        lab.add(case[0])
        lab.add(case[0], Port="loop://", BaudRate="fast", Timeout="nan", ReadOnly="maybe")
        absent.device, working.device, portless, malformed = lab.start()

        wait_for_state(working.device, "ON")
        assert portless.state() == malformed.state() == DevState.FAULT
        assert "Property Port is not set" in portless.status()
        rate = str(absent.simulator.baud_rate)
        for text in ("Port", "socket://", "BaudRate", rate, "Timeout", "ReadOnly", "true or false"):
            assert text in malformed.status()
        with fails_with("BAD_CONFIGURATION", "BaudRate"):
            fresh(malformed, absent.profile.reading)

        wait_until(lambda: "no such port" in absent.device.status())
        assert absent.device.state() == DevState.UNKNOWN
        absent.host.end(Outage.VANISH)
        wait_for_state(absent.device, "ON")
        assert absent.device.read_attribute(absent.profile.reading).value == absent.truth()

    def test_read_only_refuses_whatever_acts(self, lab: Lab, case: tuple[str, Profile]) -> None:
        subject = Subject(lab, *case, ReadOnly=True).start()
        device, profile = subject.device, subject.profile
        if profile.setting:
            with fails_with("NOT_ALLOWED", "ReadOnly"):
                device.write_attribute(profile.setting, profile.setting_values[0])
        if profile.command:
            with fails_with("NOT_ALLOWED", "ReadOnly"):
                device.command_inout(*profile.command)
        assert fresh(device, profile.reading).value == subject.truth()
        assert not subject.simulator.actions

    def test_default_polling_applies_once(self, lab: Lab, case: tuple[str, Profile]) -> None:
        subject = Subject(lab, *case).start()
        device = subject.device
        defaults = {name: each.poll_ms for name, each in subject.catalog.attributes.items()}
        assert {name: device.get_attribute_poll_period(name) for name in defaults} == defaults

        device.stop_poll_attribute(subject.profile.reading)
        device.poll_attribute(other := subject.profile.setting or "Exchanges", 1234)
        (device,) = lab.restart()
        changed = defaults | {subject.profile.reading: 0, other: 1234}
        assert {name: device.get_attribute_poll_period(name) for name in defaults} == changed

    def test_slowly_polled_values_read_as_fresh_ones_do_after_an_outage(
        self, lab: Lab, case: tuple[str, Profile]
    ) -> None:
        def outcome(reading: Any) -> object:
            if reading.has_failed:
                return reading.get_err_stack()[0].reason
            return repr(reading.value), repr(reading.w_value), reading.quality

        subject = Subject(lab, *case, tcp=True)
        names = [each.name for each in subject.catalog.from_instrument]
        periods = [text for name in names for text in (name.lower(), "3600000")]
        lab.database.put_device_property(subject.name, {"polled_attr": periods})
        (device,) = lab.start()
        wait_for_state(device, "ON", 20)
        subject.host.begin(Outage.HANG_UP)
        wait_for_state(device, "UNKNOWN")
        assert {outcome(each) for each in device.read_attributes(names)} == {"NOT_CONNECTED"}
        subject.host.end(Outage.HANG_UP)
        wait_for_state(device, "ON", 20)
        for name in names:
            device.set_source(tango.DevSource.CACHE_DEV)
            buffered = outcome(device.read_attributes([name])[0])
            device.set_source(tango.DevSource.DEV)
            assert buffered == outcome(device.read_attributes([name])[0]), name
