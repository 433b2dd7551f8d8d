"""The lifetime of Taurus's attribute objects."""

from typing import Any

_kept: set[Any] = set()


def attach(component: Any, model: str) -> None:
    """Set a component's model, and keep the attribute behind it for good.

    One that is garbage-collected unsubscribes in whichever thread that happens, mostly the GUI's,
    and while any server hangs that takes minutes.
    """
    component.setModel(model)
    _kept.add(component.getModelObj())
