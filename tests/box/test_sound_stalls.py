from dataclasses import replace

import pytest

from tests.support.sounds import blocks, music
from vidwatch.box.sound.exchange import SoundAssignment, SoundDelivery, SoundTask
from vidwatch.box.sound.monitor import SoundMonitor
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.config.sound import SoundSettings


@pytest.mark.parametrize(("has_stalled", "found"), [(True, set()), (False, {"silence"})])
def test_sound_that_a_writer_drops_while_the_box_stands_still_is_a_gap(has_stalled, found):
    tx, rx = (SoundMonitor("in", SoundSettings(), 0) for _ in range(2))
    rx.obey(SoundAssignment({"main": SoundTask(End("tx", "in"), LinkSettings())}), 0)
    types = set()
    for count, sound in enumerate(blocks(music(9))):
        for packet in tx.process(sound, now_s := sound.end_s):
            rx.obey(SoundDelivery("main", packet), now_s)
        if not 125 <= count < 150:
            rx.process(replace(sound, follows_lack=count == 150), now_s)
        elif not has_stalled:
            rx.process(None, now_s)
        types |= {fault.type for fault in rx.report(now_s).all_faults}
    report = rx.report(now_s)
    assert types == found and report.status.gaps == has_stalled
    assert report.links["main"].status.compared
