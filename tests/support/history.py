"""A simulated box that fills a state directory, with the real board and archive."""

from datetime import timedelta

import numpy as np

from tests.support.alarms import Rig, reported
from vidwatch.box.accounts import Accounts
from vidwatch.config.monitoring import HistorySettings
from vidwatch.events import State
from vidwatch.report.archive import Archive
from vidwatch.report.incidents import Still
from vidwatch.status import BoxStatus, InputStatus, LinkStatus

FPS = 25
GREY, BLACK = 150, 0


class RecordingRig(Rig):
    """One link, whose picture is grey and 40 dB, or black and 12 dB during a fault."""

    def __init__(self, state_dir, history=None, **settings):
        super().__init__(**settings)
        self.archive = Archive(state_dir, HistorySettings(**history or {}))
        self._accounts = Accounts()
        self.frames = self.errored = 0.0

    def picture(self, faulty):
        return np.full((18, 32, 3), BLACK if faulty else GREY, np.uint8)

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
                self.archive.measure(status, now_s, wall, self.board.brief, self._accounts.take())
            if not any(each.type in ("no_signal", "peer_lost") for each in faults):
                self.frames += FPS / 10
                self.errored += (
                    FPS / 10 * any((f.subject, f.origin) == ("main", "link") for f in faults)
                )
                if self.tick % 2:
                    self.archive.incidents.see("program", Still(now_s, self.picture(bool(faults))))
            for _, change in self.changes[told:]:
                self.archive.tell(change, now_s)
            self.archive.write(now_s)
            self.archive.tidy(now_s)
        return self

    def stop(self):
        self.archive.close(self.now_s)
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
