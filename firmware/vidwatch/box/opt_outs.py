"""Which links' far ends show a programme of their own: by the clock, a contact or a command."""

from collections.abc import Mapping
from datetime import datetime

from vidwatch.alarms.handling import Shelves
from vidwatch.config.box import BoxSettings


def opted_out(
    settings: BoxSettings, commanded: Shelves, contacts: Mapping[str, bool], wall: datetime
) -> frozenset[str]:
    """`contacts` says which inputs are closed. One that cannot be read opts nothing out."""
    found = {shelf.subject for shelf in commanded.current}
    for name, link in settings.links.items():
        gpi, clock = link.opt_out.gpi, link.alarms if link.alarms.timezone else settings.alarms
        is_signalled = gpi is not None and contacts.get(gpi.name) == (not gpi.invert)
        if is_signalled or any(hours.covers(clock.local(wall)) for hours in link.opt_out.schedule):
            found.add(name)
    return frozenset(name for name in settings.links if name in found)
