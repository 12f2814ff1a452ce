"""A kernel that is compiled while a box runs would look like a hung thread."""

import numpy as np

from tests.support.sounds import SURROUND, blocks, music
from vidwatch.box.sound.exchange import SoundAssignment, SoundDelivery, SoundTask
from vidwatch.box.sound.monitor import SoundMonitor, warm_up
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.config.sound import SoundSettings
from vidwatch.daemon.kernels import _kernels


def test_no_format_needs_a_kernel_that_the_warm_up_has_not_compiled():
    warm_up()
    compiled = [len(kernel.signatures) for kernel in _kernels()]
    six = np.vstack([music(3, seed) for seed in range(3)])
    for samples, rate, mask in [(six[:1], 8000, 0), (six[:2], 44100, 0), (six, 48000, SURROUND)]:
        monitor = SoundMonitor("in", SoundSettings(), 0)
        monitor.obey(SoundAssignment({"main": SoundTask(End(None, "in"), LinkSettings())}), 0)
        for sound in blocks(np.asfortranarray(samples), rate, mask=mask):
            for packet in monitor.process(sound, sound.end_s):
                monitor.obey(SoundDelivery("main", packet), sound.end_s)
        assert monitor.report(sound.end_s).links["main"].status.compared
        monitor.miss("no cable", sound.end_s + 1)
    assert [len(kernel.signatures) for kernel in _kernels()] == compiled
