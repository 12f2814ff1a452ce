"""Replays the recording of every alarm in the search's episodes, and says which come out otherwise.

python -m tests.survival.replays [EPISODES] [FIRST]
"""

import sys

from tests.survival.search import EPISODES_A_PLANT, draw, layout_of, play, started
from vidwatch.flight.explanation import explain
from vidwatch.flight.recording import FILE_NAME, read_recording

SAME_END_S = 2.0


def replays(plant_number):
    """Each with whether it gave the same alarm, and whether with the same end."""
    layout, first = layout_of(plant_number), plant_number * EPISODES_A_PLANT
    with started(layout, plant_number, evidence_mb=100) as plant:
        for seed in range(first, first + EPISODES_A_PLANT):
            play(plant, draw(layout, seed))
        for box in plant.boxes.values():
            box.stop()
            for file in sorted(box.folder.glob(f"evidence/*/{FILE_NAME}")) if box.folder else ():
                found = explain(read_recording(file))
                end_s = found.heading.end_s
                ends_s = [each.end_s for each in found.events if each.type is found.heading.type]
                has_same_end = end_s is None or any(
                    each is not None and abs(each - end_s) < SAME_END_S for each in ends_s
                )
                yield found, found.is_same, found.is_same and has_same_end


def main(episodes=200, first=0):
    counts = [0, 0, 0]
    for number in range(first // EPISODES_A_PLANT, (first + episodes) // EPISODES_A_PLANT):
        for found, is_same, has_same_end in replays(number):
            counts = [counts[0] + 1, counts[1] + is_same, counts[2] + has_same_end]
            if not has_same_end:
                print(
                    f"plant {number}, {layout_of(number)}: {found.recorded}",
                    *found.events,
                    sep="\n    ",
                    flush=True,
                )
    print("{} alarms, {} raised again alike, {} with the same end too".format(*counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
