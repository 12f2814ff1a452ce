import contextlib
import os
import threading
import time

from vidwatch_drivers.capture import pipe

FRAMES = 300


def test_a_slow_box_drops_frames_and_leaves_no_backlog_with_the_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "BACKLOG_S", 0.1)
    os.mkfifo(fifo := tmp_path / "fifo")
    data = b"YUV4MPEG2 W16 H16 F120:1 Cmono\n" + (b"FRAME\n" + bytes(256)) * FRAMES
    threading.Thread(target=fifo.write_bytes, args=[data], daemon=True).start()
    with contextlib.closing(pipe.PipeFeed(fifo)) as feed:
        for _ in range(20):
            frame = feed.read(30)
            time.sleep(0.04)
            if frame.number >= 20:
                break
    assert frame.number >= 20
