"""What all the widgets of one panel share."""

from typing import NamedTuple

from device_servers.panels.displays import Reading
from device_servers.panels.feeds import Feed
from device_servers.panels.metadata import Item, Metadata
from device_servers.panels.refresher import Refresher
from device_servers.panels.sender import Sender


class Context(NamedTuple):
    device: Metadata
    refresher: Refresher
    sender: Sender

    def feed(self, item: Item) -> Feed:
        return self.refresher.feed(item.name)

    def reading(self, item: Item) -> Reading:
        return Reading(item, self.feed(item), self.refresher.feed("State"))
