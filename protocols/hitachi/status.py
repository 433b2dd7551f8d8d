"""What Status says about a camera that answers."""

from collections.abc import Iterator, Mapping
from typing import Any

from protocols.codec import Codec
from protocols.errors import BadReplyError
from protocols.health import READY, Health
from protocols.hitachi.channel import Channel
from protocols.hitachi.identity import Identity
from protocols.hitachi.registers import Item


def health_of(identity: Identity, channel: Channel, codecs: Mapping[Item, Codec[Any]]) -> Health:
    """ON, with a sentence for everything that differs from the manual. Sends nothing."""
    remarks = [identity.doubt, *_unknown_codes(channel, codecs)]
    if unanswered := [address.name for address in channel.unanswered]:
        remarks.append(f"The camera does not answer when asked for: {', '.join(unanswered)}.")
    return READY._replace(text=" ".join(filter(None, [READY.text, *remarks])))


def _unknown_codes(channel: Channel, codecs: Mapping[Item, Codec[Any]]) -> Iterator[str]:
    for item, codec in codecs.items():
        if (raw := channel.last_values.get(item.address)) is not None:
            try:
                codec.decode(raw)
            except BadReplyError:
                yield f"The {item.address.name} has the code {raw}, which the manual does not list."
