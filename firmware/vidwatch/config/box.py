"""A box's whole file. `references` checks what one section says about another."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from vidwatch.config.address import ListenAddress
from vidwatch.config.alarms import AlarmSettings, overlaid
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.fleet import MqttSettings, SnmpSettings
from vidwatch.config.location import DEFAULT_STATE_DIR
from vidwatch.config.monitoring import (
    BudgetSettings,
    HistorySettings,
    LinkSettings,
    SideChannelSettings,
)
from vidwatch.config.names import LinkEnd, Name
from vidwatch.config.opt_out import GpiSettings, OptOutSettings
from vidwatch.config.outputs import OutputList
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.config.peers import PeerSettings, is_loopback
from vidwatch.config.section import Section
from vidwatch.config.sources import SourceSettings
from vidwatch.config.webhooks import WebhookSettings

MAX_INPUTS = 16
MAX_PEERS = 128
MAX_LINKS = 128
MAX_LINKS_ON_A_PEER = 16  # that it measures for this box
LIMITS = {
    "inputs": MAX_INPUTS,
    "peers": MAX_PEERS,
    "links": MAX_LINKS,
    "pairs": 8,
    "outputs": 64,
    "webhooks": 8,
}


class InputSettings(SourceSettings):
    detect: DetectorSettings = Field(default_factory=DetectorSettings)


class Link(LinkSettings):
    upstream: LinkEnd = Field(alias="from", description="the sending input: studio/program")
    downstream: LinkEnd = Field(alias="to", description="the input where it arrives: program")
    opt_out: OptOutSettings = Field(default_factory=OptOutSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)  # laid over the box's

    @property
    def measurement(self) -> LinkSettings:
        return LinkSettings(**{key: getattr(self, key) for key in LinkSettings.model_fields})


class BoxSettings(Section):
    version: Literal[1] = Field(1, description="1; this release reads no other")
    name: Name = Field(description="this box's name, such as mast")
    state_dir: Path = Field(DEFAULT_STATE_DIR, description=f"a folder, such as {DEFAULT_STATE_DIR}")
    listen: ListenAddress | None = Field(None, description="ADDRESS:PORT, such as 0.0.0.0:7240")
    inputs: dict[Name, InputSettings] = Field(
        default_factory=dict, description="inputs by name, such as program: {device: /dev/video0}"
    )
    peers: dict[Name, PeerSettings] = Field(
        default_factory=dict, description='peers by name, such as mast: {key: "..."}'
    )
    links: dict[Name, Link] = Field(
        default_factory=dict,
        description="links by name, such as main: {from: studio/program, to: program}",
    )
    pairs: dict[Name, PairSettings] = Field(
        default_factory=dict, description="pairs by name, such as feed: {a: main, b: reserve}"
    )
    outputs: OutputList = Field((), description="a list, with a dash before each output")
    side_channel: SideChannelSettings = Field(default_factory=SideChannelSettings)
    frame_budget: BudgetSettings = Field(default_factory=BudgetSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    history: HistorySettings = Field(default_factory=HistorySettings)
    http: ListenAddress | None = Field(None, description="ADDRESS:PORT, such as 127.0.0.1:7241")
    metrics: ListenAddress | None = Field(None, description="ADDRESS:PORT, such as 0.0.0.0:7242")
    share_pictures: bool = Field(False, description="true, to let peers ask for stills, or false")
    webhooks: tuple[WebhookSettings, ...] = Field((), description="a list, with a dash before each")
    snmp: SnmpSettings | None = None
    mqtt: MqttSettings | None = None

    @property
    def uses_keys(self) -> bool:
        faces_network = self.listen is not None and not is_loopback(self.listen)
        return faces_network or any(peer.key for peer in self.peers.values())

    @property
    def alarms_of_links(self) -> dict[str, AlarmSettings]:
        return {name: overlaid(self.alarms, link.alarms) for name, link in self.links.items()}

    @property
    def gpis(self) -> list[GpiSettings]:
        return [link.opt_out.gpi for link in self.links.values() if link.opt_out.gpi]

    @property
    def subjects(self) -> set[str]:
        legs = (subject for pair in self.pairs for subject in pair_subjects(pair))
        return {self.name, *self.inputs, *self.peers, *self.links, *legs}
