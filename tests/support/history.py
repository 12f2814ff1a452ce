"""A simulated box that fills a state directory, with the real board and archive."""

from datetime import timedelta
from fractions import Fraction

import numpy as np

from tests.support.alarms import Rig, reported
from vidwatch.box.accounts import Accounts
from vidwatch.box.reels import Reels
from vidwatch.box.vantage import Vantage
from vidwatch.config.box import BoxSettings
from vidwatch.config.monitoring import HistorySettings
from vidwatch.daemon.evidence.keeper import EvidenceKeeper
from vidwatch.daemon.evidence.site import Sighting
from vidwatch.events import State
from vidwatch.frame import VideoFormat
from vidwatch.photo import Photo
from vidwatch.report.archive import Archive
from vidwatch.status import BoxStatus, InputStatus, LinkStatus

FPS = 25
GREY, BLACK = 150, 0
FORMAT = VideoFormat(32, 18, Fraction(FPS), full_range=True)
BOX = {"name": "rx", "inputs": {"program": {"pattern": "32x18p25"}}}
BOX["links"] = {"main": {"from": "tx/program", "to": "program"}}


def flat_photo(level, time_s):
    return Photo(
        FORMAT, time_s, np.full((18, 32), level, np.uint8), np.full((2, 9, 16), 128, np.uint8)
    )


class RecordingRig(Rig):
    """One link, whose picture is grey and 40 dB, or black and 12 dB during a fault."""

    def __init__(self, state_dir, history=None, **settings):
        super().__init__(**settings)
        self.archive = Archive(state_dir, HistorySettings(**history or {}))
        self.keeper, self.reels = EvidenceKeeper(state_dir), Reels()
        self._box = BoxSettings(**BOX, history=history or {})
        self._accounts = Accounts()
        self.frames = self.errored = 0.0

    def play(self, until_s, *script):
        while self.now_s < until_s:
            now_s, wall, told = self.now_s, self.wall, len(self.changes)
            super().play(now_s + 0.01, *script)
            faults = [each for each in reported(script, now_s) if each.end_s is None]
            dark = [each for each in reported(script, now_s) if each.type == "no_signal"]
            self._accounts.book("input", "program", dark, now_s)
            self._accounts.book("link", "main", [f for f in dark if f.origin == "link"], now_s)
            if self.tick % 10 == 1:
                status = self._status(faults)
                self.keeper.measure(
                    self.archive.measure(
                        status, now_s, wall, self.board.brief, self._accounts.take()
                    )
                )
            if not any(each.type in ("no_signal", "peer_lost") for each in faults):
                self.frames += FPS / 10
                self.errored += (
                    FPS / 10 * any((f.subject, f.origin) == ("main", "link") for f in faults)
                )
                self.reels.pictures.add(now_s, flat_photo(BLACK if faults else GREY, now_s))
            for _, change in self.changes[told:]:
                self.archive.tell(change, now_s)
            self.archive.write(now_s)
            self.archive.tidy(now_s)
            changes = [change for _, change in self.changes[told:]]
            where = (
                {"main": Vantage("link", "main", "program", "main")},
                {("input", "program"): self.reels},
            )
            self.keeper.see(
                Sighting(now_s, list(reported(script, now_s)), changes, self._box, *where)
            )
            self.keeper.work(now_s)
        return self

    def stop(self):
        self.archive.close(self.now_s)
        self.keeper.work(self.now_s, is_last=True)
        return self

    def _status(self, faults):
        counts = {"frames": int(self.frames), "errored_frames": int(self.errored)}
        psnr_db, vqm = (12.0, 0.9) if faults else (40.0, 0.1)
        link = LinkStatus("tx/program", "program", True, psnr_db, vqm, **counts)
        return BoxStatus(
            "rx",
            State.OK,
            inputs={"program": InputStatus(**counts)},
            links={"main": link},
            alarms=self.board.alarms,
        )


def seconds_after(moment, seconds):
    return moment + timedelta(seconds=seconds)
