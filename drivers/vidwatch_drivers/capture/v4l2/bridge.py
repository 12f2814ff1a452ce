"""Finding a TC358743 HDMI bridge in the media graph, and setting up the Pi 5's pipeline.

Node numbers and the I2C bus in the bridge's name change between kernels, so none is assumed.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.node import Node, System, in_natural_order
from vidwatch_drivers.capture.v4l2.structs import (
    media_entity_desc,
    media_link_desc,
    media_links_enum,
    media_pad_desc,
    v4l2_subdev_format,
)

NAME_PREFIX = "tc358743"


@dataclass(frozen=True, slots=True)
class Entity:
    name: str
    is_video_node: bool
    path: Path | None
    links: tuple[media_link_desc, ...]  # those that leave it


@dataclass(frozen=True, slots=True)
class Bridge:
    """A bridge, and the links from it to one video node."""

    media: Path
    entities: dict[int, Entity]
    route: tuple[media_link_desc, ...]

    @property
    def name(self) -> str:
        return self.entities[self.route[0].source.entity].name

    @property
    def subdevice(self) -> Path:
        return self._path(self.route[0].source)

    @property
    def video(self) -> Path:
        return self._path(self.route[-1].sink)

    def set_up(self, system: System, width: int, height: int) -> None:
        """Enable the route's links, and give every pad on it the same UYVY format."""
        try:
            with Node(self.media, system) as media:
                self._enable_only_the_route(media)
            pads = [pad for link in self.route for pad in (link.source, link.sink)]
            for pad in pads[:-1]:  # the last is the video node's
                wanted = v4l2_subdev_format(which=api.SUBDEV_FORMAT_ACTIVE, pad=pad.index)
                wanted.format.width, wanted.format.height = width, height
                wanted.format.code = api.MEDIA_BUS_FMT_UYVY8_1X16
                wanted.format.field = api.FIELD_NONE
                wanted.format.colorspace = api.COLORSPACE_SMPTE170M
                with Node(self._path(pad), system) as node:
                    node.call(api.VIDIOC_SUBDEV_S_FMT, wanted)
        except OSError as error:
            raise NoSignal(
                f"the media pipeline of {self.name} cannot be set up: {error.strerror}"
            ) from None

    def _enable_only_the_route(self, media: Node) -> None:
        """The Pi 5 waits for every node that a camera program has left linked, and says nothing."""
        links = [link for entity in self.entities.values() for link in entity.links]
        for link in sorted(links, key=self.route.__contains__):
            enabled = bool(link.flags & api.MEDIA_LNK_FL_ENABLED)
            if enabled != (link in self.route) and not link.flags & api.MEDIA_LNK_FL_IMMUTABLE:
                link.flags ^= api.MEDIA_LNK_FL_ENABLED
                media.call(api.MEDIA_IOC_SETUP_LINK, link)

    def _path(self, pad: media_pad_desc) -> Path:
        entity = self.entities[pad.entity]
        if entity.path is None:
            raise NoSignal(f"no device: {entity.name} has no node under /dev")
        return entity.path


def find_bridges(system: System) -> list[Bridge]:
    """In the order of their I2C buses, each with its most direct video node."""
    nearest: dict[str, Bridge] = {}
    for bridge in _every_route(system):
        nearest.setdefault(bridge.name, bridge)
    return [nearest[name] for name in sorted(nearest, key=in_natural_order)]


def bridge_before(video: Path, system: System) -> Bridge | None:
    number = system.device_number(video)
    routes = _every_route(system)
    return next((each for each in routes if system.device_number(each.video) == number), None)


def _every_route(system: System) -> Iterator[Bridge]:
    """Shorter routes come first, then those from lower pads."""
    for media in system.find("/dev/media*"):
        try:
            entities = _read_graph(media, system)
        except OSError:
            continue
        bridges = [each for each in entities.values() if each.name.startswith(NAME_PREFIX)]
        routes: list[tuple[media_link_desc, ...]]
        routes = [(link,) for bridge in bridges for link in bridge.links]
        while routes:
            route = routes.pop(0)
            end = entities[route[-1].sink.entity]
            if end.is_video_node and end.path:
                yield Bridge(media, entities, route)
            elif len(route) < len(entities):
                routes += [(*route, link) for link in end.links]


def _read_graph(media: Path, system: System) -> dict[int, Entity]:
    nodes = [*system.find("/dev/video*"), *system.find("/dev/v4l-subdev*")]
    paths = {number: path for path in nodes if (number := system.device_number(path))}
    entities: dict[int, Entity] = {}
    with Node(media, system) as node:
        while found := node.ask(
            api.MEDIA_IOC_ENUM_ENTITIES,
            media_entity_desc(id=max(entities, default=0) | api.MEDIA_ENT_ID_FLAG_NEXT),
        ):
            pads, links = (media_pad_desc * found.pads)(), (media_link_desc * found.links)()
            node.call(api.MEDIA_IOC_ENUM_LINKS, media_links_enum(found.id, pads, links))
            entities[found.id] = Entity(
                found.name.decode(errors="replace"),
                found.type == api.MEDIA_ENT_F_IO_V4L,
                paths.get(os.makedev(found.dev.major, found.dev.minor)),
                tuple(sorted(links, key=lambda link: link.source.index)),
            )
    return entities
