"""Who sends which packets to whom, worked out afresh whenever anything changes.

A relayed link needs no mechanism of its own. The box that names it offers the upstream packets as
one more feed, and gives the downstream box a task; that box then asks for the feed like any other.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import TypeVar

from vidwatch.box.delegated import DelegatedLink
from vidwatch.box.diary import Diary, is_diary
from vidwatch.box.envelope import CHANNELS, wrap_features
from vidwatch.box.exchange import Assignment, Command, Delivery, Framing
from vidwatch.box.feeds import PacketFeed, Taker, ToLink, ToPeer, no_such_input
from vidwatch.box.input_state import InputState
from vidwatch.box.measured import MeasuredLink
from vidwatch.box.peer import Peer
from vidwatch.box.protocol import RELEASE, Statement, Task, Want
from vidwatch.box.sound.state import is_sound_packet
from vidwatch.box.sound_routes import SoundRoutes
from vidwatch.box.stills import Stills, is_still
from vidwatch.config.box import MAX_LINKS_ON_A_PEER, BoxSettings
from vidwatch.config.names import End

AnyLink = TypeVar("AnyLink", MeasuredLink, DelegatedLink)


class Routes:
    def __init__(
        self,
        inputs: dict[str, InputState],
        peers: dict[str, Peer],
        commands: list[tuple[str, Command]],
        seed: int,
    ) -> None:
        self.measured: dict[str, MeasuredLink] = {}
        self.delegated: dict[str, DelegatedLink] = {}
        self.feeds: dict[End, PacketFeed] = {}
        self.diaries: dict[str, Diary] = {}  # of the inputs; they outlast a reload
        self.needed_peers: set[str | None] = set()
        self.opted_out: frozenset[str] = frozenset()  # of the links that this box names
        self.sound = SoundRoutes(inputs, peers, commands.append)
        self._inputs = inputs
        self._peers = peers
        self._commands = commands
        self._last_channel = seed
        self._by_channel: dict[tuple[str | None, int], PacketFeed] = {}

    def publish(self, feed: PacketFeed, packet: bytes, now_s: float) -> None:
        if is_sound_packet(packet):
            self.sound.publish(feed.end, packet, now_s)
            return
        if is_still(packet):
            for taker in feed.still_takers:
                self._hand(taker, packet, now_s)
            return
        if not is_diary(packet):
            feed.keep(packet, now_s)
        for taker in feed.takers:
            self._hand(taker, packet, now_s)
        if feed.still_takers and (piece := feed.still_sender.piece_after(packet)):
            self.publish(feed, piece, now_s)

    def ask_for_stills(self) -> bool:
        """Work out which stills are needed. True if the peers must be told."""
        is_news = False
        for feed in self.feeds.values():
            asked, takers = Stills(), set[Taker]()
            for taker in feed.takers:
                times_ms, is_late = self._stills_for(taker)
                if times_ms:
                    asked = asked.joined(times_ms, is_late)
                    takers.add(taker)
            is_news |= asked != feed.stills
            feed.stills, feed.still_takers = asked, frozenset(takers)
            if feed.end.peer is None:
                feed.still_sender.ask(asked)
        return is_news

    def answer(self, peer: Peer, now_s: float) -> None:
        """Send the diaries that a peer's statement asks for. It asks again until it has them."""
        for want in peer.theirs.wants if peer.theirs else ():
            if want.recall_s and (diary := self.diaries.get(want.feed)):
                peer.send(wrap_features(want.channel, diary.packet(want.recall_s, now_s)), now_s)

    def recall(self, now_s: float) -> bool:
        """Work out which diaries are needed. True if the peers must be told."""
        needs: dict[End, int] = defaultdict(int)
        for link in self.measured.values():
            if not (recall_s := link.unsettled.recall_s(link.settings.max_delay_s, now_s)):
                continue
            if link.upstream.peer is None:
                link.settle(self.diaries[link.upstream.input].packet(recall_s, now_s), now_s)
            else:
                needs[link.upstream] = max(needs[link.upstream], recall_s)
        for relayed in self.delegated.values():
            for want in relayed.host.theirs.wants if relayed.host.theirs else ():
                if want.recall_s and want.feed == str(relayed.upstream):
                    needs[relayed.upstream] = max(needs[relayed.upstream], want.recall_s)
        is_news = any(feed.recall_s != needs[end] for end, feed in self.feeds.items())
        for end, feed in self.feeds.items():
            feed.recall_s = needs[end]
        return is_news

    def arriving(self, peer: str, channel: int) -> PacketFeed | None:
        return self._by_channel.get((peer, channel))

    def rechannel(self, peer: str) -> None:
        """New channels make a peer that was lost send what it has kept."""
        for end, feed in self.feeds.items():
            if end.peer == peer:
                feed.channel = self._new_channel()

    def update(self, settings: BoxSettings, now_s: float) -> None:
        self.needed_peers = {
            end.peer for link in settings.links.values() for end in (link.upstream, link.downstream)
        }
        self.diaries = {name: self.diaries.get(name) or Diary(now_s) for name in self._inputs}
        renewed = self._define_links(settings)
        offers = self._offers()
        newcomers = self._connect_feeds(offers, renewed)
        for end, feed in self.feeds.items():
            feed.signal.update(self._signal(end), now_s)
        for name, each in self._inputs.items():
            if (assignment := self._assignment(each)) != each.assignment:
                each.assignment = assignment
                self._commands.append((name, assignment))
        self.sound.update(self.feeds, self.measured.values(), settings.pairs, offers, now_s)
        for links in (self.measured, self.delegated):
            for link in links.values():
                link.sent = self.feeds[link.upstream].signal
                link.sent_sound = self.sound.feeds[link.upstream]
        for name, statement in self._statements(offers).items():
            self._peers[name].state(statement, now_s)
        for feed, taker in newcomers:
            # What was kept before a source went dark would pass for what it is sending now.
            for packet in feed.kept(now_s) if feed.signal.dark_s is None else ():
                self._hand(taker, packet, now_s)

    def _define_links(self, settings: BoxSettings) -> set[Taker]:
        """Returns the measured links that start afresh."""
        measured, delegated, away = {}, {}, set(self.opted_out)
        for name, link in settings.links.items():
            source, end, how = link.upstream, link.downstream, link.measurement
            if end.peer is None:
                measured[name] = MeasuredLink(name, source, self._inputs[end.input], how, None)
            else:
                delegated[name] = DelegatedLink(name, source, end, how, self._peers[end.peer])
        for peer in self._peers.values():
            for task in peer.tasks[:MAX_LINKS_ON_A_PEER]:
                if at := self._inputs.get(task.input):
                    source = End(peer.name, task.feed)
                    hosted = MeasuredLink(task.link, source, at, task.settings, peer)
                    measured[hosted.key] = hosted
                    away |= {hosted.key} if task.opted_out else set()
        before, self.measured = self.measured, _keeping(self.measured, measured)
        self.delegated = _keeping(self.delegated, delegated)
        for links in (self.measured, self.delegated):
            for key, kept in links.items():
                kept.opted_out = key in away
        return {
            ToLink(link.at.name, key)
            for key, link in self.measured.items()
            if link is not before.get(key)
        }

    def _offers(self) -> dict[str, dict[str, End]]:
        """For each peer, the feeds that it may ask for: our inputs, and what its tasks need."""
        offers = {peer: {name: End(None, name) for name in self._inputs} for peer in self._peers}
        for link in self.delegated.values():
            offers[link.host.name][str(link.upstream)] = link.upstream
        return offers

    def _connect_feeds(
        self, offers: dict[str, dict[str, End]], renewed: set[Taker]
    ) -> list[tuple[PacketFeed, Taker]]:
        takers: dict[End, dict[Taker, Framing]] = defaultdict(dict)
        takers.update({End(None, name): {} for name in self._inputs})
        takers.update({link.upstream: {} for link in self.delegated.values()})
        for link in self.measured.values():
            waiting = takers[link.upstream]
            if link.at.report is not None:
                waiting[ToLink(link.at.name, link.key)] = link.framing
        for name, peer in self._peers.items():
            wants = {want.feed: want for want in peer.theirs.wants} if peer.theirs else {}
            for want in wants.values():
                if end := offers[name].get(want.feed):
                    takers[end][ToPeer(name, want.channel)] = want.framing

        self.feeds = {
            end: self.feeds.get(end) or PacketFeed(end, self._new_channel()) for end in takers
        }
        self._by_channel = {(end.peer, feed.channel): feed for end, feed in self.feeds.items()}
        newcomers = []
        for end, feed in self.feeds.items():
            known = feed.takers.keys() - renewed
            newcomers += [(feed, taker) for taker in takers[end] if taker not in known]
            feed.takers = takers[end]
        return newcomers

    def _signal(self, end: End) -> str | None:
        if end.peer is None:
            return self._inputs[end.input].signal
        theirs = self._peers[end.peer].theirs
        if theirs is None:
            return None
        return theirs.feeds.get(end.input, no_such_input(list(theirs.feeds)))

    def _assignment(self, at: InputState) -> Assignment:
        feed = self.feeds[End(None, at.name)]
        links = {
            key: (link.upstream, link.settings)
            for key, link in self.measured.items()
            if link.at is at
        }
        away = frozenset(key for key in links if self.measured[key].opted_out)
        return Assignment(links, feed.framing, bool(feed.takers) or self._is_awaited(at), away)

    def _is_awaited(self, at: InputState) -> bool:
        """A sender stays one while its receiver is away, and before that has first called."""
        if any(link.upstream == End(None, at.name) for link in self.delegated.values()):
            return True
        return any(
            name not in self.needed_peers
            if peer.last_wanted is None
            else at.name in peer.last_wanted
            for name, peer in self._peers.items()
        )

    def _statements(self, offers: dict[str, dict[str, End]]) -> dict[str, Statement]:
        wants: dict[str | None, list[Want]] = defaultdict(list)
        for end, feed in self.feeds.items():
            asked = feed.framing, feed.recall_s, bool(self.sound.takers[end]), feed.stills
            wants[end.peer].append(Want.of(end.input, feed.channel, *asked))
        tasks: dict[str, list[Task]] = defaultdict(list)
        for name, link in self.delegated.items():
            source, at = str(link.upstream), link.downstream.input
            task = Task(
                link=name, feed=source, input=at, settings=link.settings, opted_out=link.opted_out
            )
            tasks[link.host.name].append(task)
        return {
            peer: Statement(
                release=RELEASE,
                feeds={name: self.feeds[end].signal.text for name, end in offered.items()},
                sounds=self.sound.offered(offered),
                wants=tuple(wants[peer]),
                tasks=tuple(tasks[peer]),
            )
            for peer, offered in offers.items()
        }

    def _stills_for(self, taker: Taker) -> tuple[Collection[int], bool]:
        if isinstance(taker, ToLink):
            link = self.measured[taker.link]
            return link.stills.asked, link.sight.is_late
        theirs = self._peers[taker.peer].theirs
        wants = (each for each in (theirs.wants if theirs else ()) if each.channel == taker.channel)
        return next(((want.stills, want.is_late) for want in wants), ((), False))

    def _hand(self, taker: Taker, packet: bytes, now_s: float) -> None:
        if isinstance(taker, ToLink) and is_diary(packet):
            self.measured[taker.link].settle(packet, now_s)
        elif isinstance(taker, ToLink) and is_still(packet):
            if link := self.measured.get(taker.link):
                link.stills.receive(packet)
        elif isinstance(taker, ToLink):
            self._commands.append((taker.input, Delivery(taker.link, packet)))
        elif peer := self._peers.get(taker.peer):
            peer.send(wrap_features(taker.channel, packet), now_s)

    def _new_channel(self) -> int:
        in_use = {feed.channel for feed in self.feeds.values()}
        while True:
            self._last_channel = (self._last_channel + 1) % CHANNELS
            if self._last_channel not in in_use:
                return self._last_channel


def _keeping(old: dict[str, AnyLink], new: dict[str, AnyLink]) -> dict[str, AnyLink]:
    """A link that is defined as before keeps its state."""
    return {
        key: old[key] if key in old and old[key].definition == link.definition else link
        for key, link in new.items()
    }
