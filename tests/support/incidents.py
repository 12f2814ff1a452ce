"""Alarms with their evidence, made by simulated boxes from generated video and sound.

python -m tests.support.incidents FOLDER    # writes one recording of each kind there
"""

import json
import random
import shutil
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

from tests.survival.plants import Trouble
from tests.survival.search import play, started
from tests.survival.sound import SoundWorld
from tests.survival.video import Video
from tests.survival.world import INPUT, PATTERN, World
from vidwatch.daemon.evidence.desk import EvidenceDesk
from vidwatch.flight.recording import FILE_NAME
from vidwatch.frame import VideoFormat

WIDE = VideoFormat(384, 216, Fraction(10))  # larger than a small photo
KEEPS = {"history": {"evidence_mb": 50}}
# What is done on the link, for how long, and the alarm that it raises.
ON_THE_LINK = {
    "noise": (0.1, "corruption"),
    "freeze": (2, "freeze"),
    "no colour": (2, "colour"),
    "another": (2, "mismatch"),
    "no signal": (2, "no_signal"),
    "black": (56, "picture_loss"),
}


def linked(folder, faults=ON_THE_LINK, shares=True, format=WIDE, link=None):
    """The receiver's state is in `folder`/rx, and its file is rx.yaml."""
    tx = {"folder": folder / "tx", "share_pictures": shares, "clock_s": 4e6, **KEEPS}
    rx = {"folder": folder / "rx", "clock_s": 100.0, **KEEPS}
    world = World(Video(4, format), random.Random(0), tx, rx, link)
    world.run(12)
    for fault, (length_s, _) in faults.items():
        world.video.on_link = fault
        world.run(length_s)
        world.video.on_link = None
        world.run(9)
    world.run(8)
    world.rx.stop()
    box_file(folder)
    return world


def box_file(folder, name="rx", link=None, detect=None, **more):
    settings = {
        "name": "rx",
        "state_dir": "rx",
        "inputs": {INPUT: PATTERN | {"detect": detect or {}}},
        "peers": {"tx": {"address": "127.0.0.1:7240"}},
        "links": {"main": {"from": f"tx/{INPUT}", "to": INPUT, **(link or {})}},
    }
    (path := folder / f"{name}.yaml").write_text(json.dumps(settings | more))
    return path


def heard(folder, faults, **rx):
    world = SoundWorld()
    _, box = world.two_ends(**rx)
    box.desk = EvidenceDesk(folder)
    world.run(6)
    for fault in faults:
        world.changes["rx/program"] = fault
        world.run(5)
        world.changes["rx/program"] = None
        world.run(7)
    box.desk.work(is_last=True)


def paired(folder, what):
    with started("pair", fps=10, evidence_mb=50) as plant:
        play(plant, [Trouble(what, "feed/b", 1, 3)])
        plant.boxes["rx"].stop()
        shutil.copytree(plant.boxes["rx"].folder, folder, dirs_exist_ok=True)


def folder_named(state_dir, ending):
    (folder,) = state_dir.glob(f"evidence/*{ending}")
    return folder


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        linked(made := Path(name), ON_THE_LINK | {"black": (2, "picture_loss")})
        heard(made / "sound", ["left dead", "swap"])
        paired(made / "pair", "noise")
        for file in made.glob(f"*/evidence/*/{FILE_NAME}"):
            shutil.copy(
                file, Path(sys.argv[1]) / f"{'-'.join(file.parent.name.split('-')[2:])}.jsonl.gz"
            )
