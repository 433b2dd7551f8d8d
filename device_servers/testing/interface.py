"""What every class offers to a client, on a healthy line."""

import json
import re
import time
from collections.abc import Iterator
from typing import Any

import pytest
import tango
from tango import AttrQuality, CmdArgType, DevState, EventType

from device_servers.testing.clients import Events, fresh, wait_until
from device_servers.testing.lab import Lab
from device_servers.testing.profile import Profile
from device_servers.testing.subject import Subject, Suite
from device_servers.tools.sandbox import Sandbox
from protocols.parameter import Kind


class Interface(Suite):
    @pytest.fixture(scope="class")
    @classmethod
    def subject(cls, tango_system: Sandbox, case: tuple[str, Profile]) -> Iterator[Subject]:
        with Lab(tango_system) as lab:
            subject = Subject(lab, *case).start()
            yield subject
            assert not subject.simulator.violations

    def test_metadata_is_complete(self, subject: Subject) -> None:
        for info in subject.device.attribute_list_query_ex():
            if info.name in ("State", "Status"):
                continue
            assert re.fullmatch(r"[A-Z][A-Za-z0-9]*", info.name)
            assert info.description.isascii()
            assert info.description != "No description", info.name
            assert all(re.fullmatch(r"[A-Z][A-Z0-9_]*", label) for label in info.enum_labels), (
                info.name
            )
        described = json.loads(subject.device.Describe())
        assert described["main"], "Give one parameter main=True and a period."
        assert subject.device.is_attribute_polled(described["main"])
        assert all(command["doc"] for command in described["commands"].values())

    def test_every_attribute_reads_or_says_why_not(self, subject: Subject) -> None:
        for name in subject.catalog.attributes:
            try:
                subject.device.read_attribute(name)
            except tango.DevFailed as error:
                assert error.args[0].reason == "NOT_SUPPORTED", error  # noqa: PT017
        for name in subject.profile.truths:
            reading = fresh(subject.device, name)
            assert (reading.value, reading.quality) == (subject.truth(name), AttrQuality.ATTR_VALID)
        assert subject.device.state() == DevState.ON

    def test_set_value_comes_from_the_instrument(self, subject: Subject) -> None:
        name = subject.setting
        assert fresh(subject.device, name).w_value == subject.truth(name)

    @pytest.mark.parametrize("polled", [False, True])
    def test_a_read_after_a_write_gives_the_new_value(self, subject: Subject, polled: bool) -> None:
        device, name = subject.device, subject.setting
        if polled:
            device.poll_attribute(name, 60_000)
        elif device.is_attribute_polled(name):
            device.stop_poll_attribute(name)
        with Events(device, name) as events:
            for value in subject.profile.setting_values:
                actions = len(subject.simulator.actions)
                device.write_attribute(name, value)
                reading = device.read_attribute(name)
                assert (
                    reading.value == reading.w_value == subject.truth(name) == pytest.approx(value)
                )
                assert len(subject.simulator.actions) == actions + 1
                events.wait_for(name, reading.value)

    def test_a_value_out_of_range_is_refused_and_nothing_is_sent(self, subject: Subject) -> None:
        device, name = subject.device, subject.setting
        actions = len(subject.simulator.actions)
        attempts = [(name, subject.profile.out_of_range)] + [
            (info.name, float("nan"))
            for info in device.attribute_list_query()
            if info.writable == tango.READ_WRITE
            and (info.data_type, info.data_format) == (CmdArgType.DevDouble, tango.SCALAR)
        ]
        for attribute, value in attempts:
            with pytest.raises(tango.DevFailed) as caught:
                device.write_attribute(attribute, value)
            assert caught.value.args[0].reason in ("OUT_OF_RANGE", "API_WAttrOutsideLimit")
        assert len(subject.simulator.actions) == actions

    @pytest.mark.parametrize(
        "kind", [EventType.CHANGE_EVENT, EventType.ARCHIVE_EVENT, EventType.PERIODIC_EVENT], ids=str
    )
    def test_events_need_no_configuration(self, subject: Subject, kind: Any) -> None:
        name = subject.profile.reading
        subject.device.poll_attribute(name, 50)
        with Events(subject.device, name, kind=kind) as events:
            subject.vary(int(kind))
            events.wait_for(name, subject.truth())

    def test_traffic_follows_the_polling_period(self, subject: Subject) -> None:
        def seconds_for(reads: int) -> float:
            started, wanted = time.monotonic(), subject.reads + reads
            wait_until(lambda: subject.reads >= wanted)
            return time.monotonic() - started

        subject.stop_polling()
        gap = getattr(getattr(subject.catalog.driver_class, "dialect", None), "gap", 0)
        fast_ms = max(80, round(4000 * gap))
        subject.device.poll_attribute(subject.profile.reading, 5 * fast_ms)
        seconds_for(1)
        slow = seconds_for(2) / 2
        subject.device.poll_attribute(subject.profile.reading, fast_ms)
        seconds_for(1)
        assert seconds_for(8) / 8 < slow / 2

    def test_alarm_limits_reach_state_with_nothing_polled(self, subject: Subject) -> None:
        device, name = subject.device, subject.profile.reading
        subject.stop_polling()
        value = fresh(device, name).value
        config = device.get_attribute_config(name)
        config.alarms.max_alarm = f"{value / 2:g}" if config.data_type == tango.DevDouble else "1"
        with Events(device, "State") as events:
            device.set_attribute_config(config)
            events.wait_for("State", DevState.ALARM)
            assert f"{name} is at or above its alarm limit" in device.status()
            assert fresh(device, name).quality == AttrQuality.ATTR_ALARM

            reads = subject.reads
            for _ in range(50):
                assert device.state() == device.read_attribute("State").value == DevState.ALARM
            assert subject.reads - reads < 10

            config.alarms.max_alarm = "Not specified"
            device.set_attribute_config(config)
            events.wait_for("State", DevState.ON)

    def test_an_identity_value_costs_no_exchange(self, subject: Subject) -> None:
        identities = subject.catalog.of_kind(Kind.IDENTITY) or pytest.skip("It has no identity.")
        subject.stop_polling()
        exchanges = subject.device.Exchanges
        for _ in range(20):
            subject.device.read_attribute(identities[0].name)
        assert subject.device.Exchanges - exchanges < 10

    def test_the_trace_shows_both_directions(self, subject: Subject) -> None:
        fresh(subject.device, subject.profile.reading)
        directions = {line.split()[1] for line in subject.device.Trace}
        assert {"TX", "RX"} <= directions
        assert 0 < subject.device.LineLoad <= 100
