"""A process that raises and clears alarms as fast as they are stored, for tests to kill.

It prints each CLEAR as the outputs would get it. Arguments: the state directory, and a day number
that keeps its events apart from those of other runs.
"""

import itertools
import sys
import time
from datetime import timedelta
from pathlib import Path

from tests.support.alarms import NOON, fault
from vidwatch.alarms.board import AlarmBoard
from vidwatch.config.alarms import AlarmSettings
from vidwatch.config.monitoring import HistorySettings
from vidwatch.daemon.recorder import Recorder
from vidwatch.events import State, utc_text
from vidwatch.report.handling_file import load_handling
from vidwatch.status import BoxStatus, InputStatus


def main(state_dir, day):
    saved, problem = load_handling(state_dir)
    assert problem is None, problem
    board = AlarmBoard(AlarmSettings(), saved)
    recorder = Recorder(state_dir, HistorySettings())
    for now_s in itertools.count():
        wall = NOON + timedelta(days=day, seconds=now_s)
        faults = [fault("no_signal", "unknown", 0, subject="spare")]
        if now_s % 8 == 1:
            faults.append(fault("freeze", "link", now_s, subject="cam"))
            board.shelve("spare", None, 60, now_s, wall)
        changes = recorder.pass_on(board.update(faults, now_s, wall), now_s)
        recorder.keep(board.handling)
        status = BoxStatus("rx", State.OK, {"cam": InputStatus(frames=25 * now_s)})
        recorder.sample(status, now_s, wall, board.brief)
        while recorder.shown([]):  # the clock stands still, so only storing releases a clear
            time.sleep(0.0002)
            changes += recorder.pass_on([], now_s)
        assert not recorder.problems, recorder.problems
        for change in changes:
            if change.kind == "cleared":
                print(utc_text(change.alarm.since), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
