"""Kills at random moments leave no file half written. The history's are in test_recorder.py."""

import itertools
import multiprocessing
import random
import time

import pytest

from vidwatch.alarms.handling import Handling
from vidwatch.daemon.channel.keys import FILE_NAME, own_keys
from vidwatch.report.handling_file import load_handling, save_handling

KILLS = 200


def keep_writing(folder, has_begun):
    has_begun.send(True)
    for number in itertools.count():
        own_keys(folder / str(number))
        for _ in range(10):
            save_handling(folder / str(number), Handling())


@pytest.mark.slow
def test_kills_leave_keys_and_saved_state_whole(tmp_path):
    chance, processes = random.Random(0), multiprocessing.get_context("fork")
    for kill in range(KILLS):
        begun, has_begun = processes.Pipe()
        writer = processes.Process(target=keep_writing, args=(tmp_path / str(kill), has_begun))
        writer.start()
        begun.recv()
        time.sleep(chance.uniform(0, 0.1))
        writer.kill()
        writer.join()
    assert len(list(tmp_path.glob(f"*/*/{FILE_NAME}"))) > 20
    assert list(tmp_path.glob("*/*/*.partial")), "no kill came in the middle of a write"
    for folder in tmp_path.glob("*/*"):
        assert len(own_keys(folder).public) == 40
        assert load_handling(folder) == (Handling(), None)
