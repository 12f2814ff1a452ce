"""The demo from start to end."""

import contextlib
import time
from pathlib import Path

from vidwatch.errors import VidwatchError
from vidwatch.report.status_json import Json
from vidwatch.tools.demo import footage
from vidwatch.tools.demo.narrator import Narrator
from vidwatch.tools.demo.player import DELAYS, Player
from vidwatch.tools.demo.rig import Rig
from vidwatch.tools.demo.script import LINK, LINK_DELAY_FRAMES, PAIR
from vidwatch_drivers.video.reader import VideoFile

POLL_S = 0.1
SLOW_START_S = 6  # by now, boxes with compiled kernels have started
REMINDER_S = 20
START_LIMIT_S = 1200
LOCK_LIMIT_S = 12
SCRIPT_LIMIT_S = 240  # on a machine too slow for real time


def show(video: Path | None, for_s: float | None, narrator: Narrator) -> None:
    with contextlib.ExitStack() as resources:
        file = resources.enter_context(VideoFile(video)) if video else None
        narrator.say("Two boxes watch one link, all on this machine.", "bold")
        narrator.say()
        # Before the boxes start, or they would raise no_signal while a file is being read.
        programme = footage.looped(file) if file else footage.generated()
        rig = Rig(DELAYS, resources, limit_s=(for_s or 0) + SCRIPT_LIMIT_S)
        player = Player(programme, rig.pipes, repeat=for_s is not None)
        resources.callback(player.close)
        for name, text in {
            "video": programme.description,
            "sound": "the test pattern's tune, uncoded",
            "boxes": "studio and mast, two `vidwatch run` processes with a key each",
            "link": f"studio to mast through H.264, {LINK_DELAY_FRAMES} frames late",
            "pair": "two more legs to the mast through MPEG-2, compared as in ITU-T J.188",
            "PSNR": "of the link's last 10 s, faults and all; the true one is from every pixel",
            "alarms": "as by default, but with short waits for the studio's still and for clearing",
            "serial": f"the mast's alarm lines, read from {rig.serial_name}",
            "pages": f"{rig.page('mast')} (mast) and {rig.page('studio')} (studio)",
        }.items():
            narrator.say(f"  {name:<7}{text}")
        _wait_for_boxes(rig, player, narrator)
        _follow(rig, player, narrator, for_s)
        narrator.sum_up()
        if player.lost_s > 1:
            behind = f"The video fell {player.lost_s:.0f} s behind on this busy machine"
            narrator.say(f"{behind}. Its stalls lengthen times, and can spoil a scene.", "warning")


def _wait_for_boxes(rig: Rig, player: Player, narrator: Narrator) -> None:
    began_s = time.monotonic()
    news = "\nWaiting for the boxes. At their first start they compile the measuring code."
    news_due_s = SLOW_START_S
    while not (_status(rig, player) and player.is_watched):
        waited_s = time.monotonic() - began_s
        if waited_s > START_LIMIT_S:
            raise VidwatchError(f"the boxes did not start within {START_LIMIT_S // 60} minutes")
        if waited_s > news_due_s:
            narrator.say(news)
            news_due_s += REMINDER_S
            news = f"Still waiting, after {news_due_s} s."
        for line in rig.serial_lines(POLL_S):
            narrator.serial_while_starting(line)


def _follow(rig: Rig, player: Player, narrator: Narrator, for_s: float | None) -> None:
    narrator.start_clock(zero_s := time.monotonic())
    begun = False
    while not player.finished and time.monotonic() - zero_s < (for_s or SCRIPT_LIMIT_S):
        lines = rig.serial_lines(POLL_S)
        now_s = time.monotonic()
        while not player.cues.empty():
            cue = player.cues.get()
            narrator.scene(cue.scene, cue.time_s)
        for line in lines:
            narrator.serial(line, now_s)
        if box := _status(rig, player):
            narrator.status(box, player.true_psnr_db, now_s)
        if not begun and (_is_locked(box) or now_s - zero_s > LOCK_LIMIT_S):
            if not _is_locked(box):
                narrator.say(
                    "Not everything has locked, which needs a moving picture. Going on.", "warning"
                )
            begun = True
            player.begin()
    narrator.tell_psnr(time.monotonic())


def _status(rig: Rig, player: Player) -> Json | None:
    if player.failure:
        raise player.failure
    return rig.status()


def _is_locked(box: Json | None) -> bool:
    if box is None:
        return False
    return bool(box["links"][LINK]["locked"] and box["pairs"].get(PAIR, {}).get("locked"))
