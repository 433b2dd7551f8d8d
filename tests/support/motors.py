"""What the tests of both motors need to know of each."""

from collections.abc import Callable
from typing import NamedTuple

import pytest

from protocols.comet import Comet
from protocols.command import upper_camel
from protocols.fetura import Fetura
from protocols.parameter import Parameter
from tests.profiles import profile_of


class Axis(NamedTuple):
    class_name: str
    driver_class: type
    position: Parameter
    far: int
    """A target that takes about half a second to reach."""
    on_the_way: int
    """A position between the start and `far`."""
    true_position: Callable

    @property
    def attribute(self):
        return upper_camel(self.position.name)

    @property
    def slider(self):
        """Ten targets, as a slider writes them. The first is `far`."""
        return [self.far - 10 * n for n in range(10)]

    def simulator(self):
        return profile_of(self.class_name).simulator()


AXES = [
    Axis("FeturaZoom", Fetura, Fetura.zoom_position, 700, 500, lambda lens: lens.position),
    Axis("CometCapacitor", Comet, Comet.step_position, 3500, 3000, lambda d: d.step_position),
]
every_motor = pytest.mark.parametrize("axis", AXES, ids=lambda axis: axis.class_name)
