"""From an input's `audio` to its driver: a sound card, or a tap on the video's own track."""

from functools import partial

from vidwatch.config.sound import SoundSettings
from vidwatch.config.sources import SourceSettings
from vidwatch.frame import Frame
from vidwatch.ports import NoSignal, SoundSource
from vidwatch_drivers.capture.sound.alsa import AlsaSource
from vidwatch_drivers.capture.sound.cards import card_of_bridge, card_of_node
from vidwatch_drivers.capture.sound.relay import SoundRelay
from vidwatch_drivers.sound.tap import SoundTap

# Before sound is missed. A multiplexer may hold it for 0.35 s, and a pipe's writer for 1 s.
STREAM_PATIENCE_S, PATIENCE_S = 0.7, 1.5


class SoundCapture:
    """`tap`, if there is one, is for the video's source. Making one opens nothing."""

    def __init__(self, video: SourceSettings, audio: SoundSettings) -> None:
        self.tap: SoundTap | None = None
        self.source: SoundSource
        self._relay = SoundRelay(STREAM_PATIENCE_S if video.kind == "stream" else PATIENCE_S)
        if audio.device or video.kind in ("device", "hdmi"):
            self.source = AlsaSource(partial(_card, video, audio), audio.channels)
        else:
            self.tap = SoundTap(self._relay.put, (audio.track or 1) - 1, audio.channels)
            self.source = self._relay

    def turn(self, frame: Frame | None, cause: str, *, withheld: bool) -> None:
        """The video has been read again. Sound that waits behind slow pictures is not missing."""
        if self.tap and frame:
            cause = self.tap.trouble or "no sound comes with the picture"
            self._relay.turn(cause, 1 / frame.format.fps)
        elif self.tap and not withheld:
            self._relay.turn(cause)


def _card(video: SourceSettings, audio: SoundSettings) -> str:
    if card := audio.device or (card_of_node(video.device) if video.device else card_of_bridge()):
        return card
    if video.device:
        raise NoSignal(f"no sound card belongs to {video.device}; name one with audio's device")
    raise NoSignal("the bridge has no sound card; add dtoverlay=tc358743-audio to config.txt")
