"""Who takes which sound. It travels on the channels of the pictures' feeds."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from vidwatch.box.envelope import wrap_features
from vidwatch.box.feeds import Taker, ToLink, ToPeer
from vidwatch.box.input_state import InputState
from vidwatch.box.measured import MeasuredLink
from vidwatch.box.peer import Peer
from vidwatch.box.sound.exchange import SoundAssignment, SoundCommand, SoundDelivery, SoundTask
from vidwatch.box.sound.state import NOT_SET, TOO_OLD, SoundFeed
from vidwatch.box.sound_pairs import leg_tasks
from vidwatch.config.names import End
from vidwatch.config.pairs import PairSettings


class SoundRoutes:
    def __init__(
        self,
        inputs: Mapping[str, InputState],
        peers: Mapping[str, Peer],
        command: Callable[[tuple[str, SoundCommand]], None],
    ) -> None:
        self.feeds: dict[End, SoundFeed] = {}
        self.takers: dict[End, set[Taker]] = defaultdict(set)
        self._inputs, self._peers, self._command = inputs, peers, command

    def publish(self, end: End, packet: bytes, now_s: float) -> None:
        self.feeds[end].keep(packet, now_s)
        for taker in self.takers[end]:
            self._hand(taker, packet, now_s)

    def offered(self, ends: Mapping[str, End]) -> dict[str, str | None]:
        """For a statement."""
        texts = {name: self.feeds[end].text for name, end in ends.items()}
        return {name: text for name, text in texts.items() if text != NOT_SET}

    def update(
        self,
        ends: Iterable[End],
        links: Iterable[MeasuredLink],
        pairs: Mapping[str, PairSettings],
        offers: Mapping[str, Mapping[str, End]],
        now_s: float,
    ) -> None:
        self.feeds = {end: self.feeds.get(end) or SoundFeed() for end in ends}
        for end, feed in self.feeds.items():
            feed.update(self._signal(end))
        before, self.takers = self.takers, defaultdict(set)
        renewed = self._assign(list(links), pairs)
        for name, peer in self._peers.items():
            wants = {want.feed: want for want in peer.theirs.wants} if peer.theirs else {}
            for want in wants.values():
                if want.sound and (wanted := offers[name].get(want.feed)):
                    self.takers[wanted].add(ToPeer(name, want.channel))
        for end, takers in self.takers.items():
            for taker in takers - (before[end] - renewed):
                for packet in self.feeds[end].kept(now_s):
                    self._hand(taker, packet, now_s)

    def _assign(self, links: list[MeasuredLink], pairs: Mapping[str, PairSettings]) -> set[Taker]:
        """Returns the links that start afresh."""
        renewed: set[Taker] = set()
        for name, at in self._inputs.items():
            if at.sound is None or at.sound.report is None:
                continue
            ended = [link for link in links if link.at is at]
            wanted = {link.key: (link.upstream, link.settings) for link in ended}
            legs = leg_tasks(name, pairs)
            tasks = {
                key: SoundTask(end, settings, self.feeds[end].is_offered)
                for key, (end, settings) in (wanted | legs).items()
            }
            for key, task in tasks.items():
                self.takers[task.upstream].add(ToLink(name, key))
                if task != at.sound.assignment.tasks.get(key):
                    renewed.add(ToLink(name, key))
            away = frozenset(link.key for link in ended if link.opted_out)
            assignment = SoundAssignment(tasks, away, at.assignment.subscribed or bool(legs))
            if assignment != at.sound.assignment:
                at.sound.assignment = assignment
                self._command((name, assignment))
        return renewed

    def _signal(self, end: End) -> str | None:
        if end.peer is None:
            return sound.signal if (sound := self._inputs[end.input].sound) else NOT_SET
        if (theirs := self._peers[end.peer].theirs) is None:
            return None
        return TOO_OLD if theirs.release == 1 else theirs.sounds.get(end.input, NOT_SET)

    def _hand(self, taker: Taker, packet: bytes, now_s: float) -> None:
        if isinstance(taker, ToLink):
            self._command((taker.input, SoundDelivery(taker.link, packet)))
        elif peer := self._peers.get(taker.peer):
            peer.send(wrap_features(taker.channel, packet), now_s)
