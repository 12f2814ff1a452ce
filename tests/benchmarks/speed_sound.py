"""`make bench ONLY=sound`: a stereo pair at each end of a link, beside FFmpeg's filters."""

import resource
import time

import numpy as np

from tests.support import sounds
from tests.support.sounds import blocks, film, music
from vidwatch.box.sound.exchange import SoundAssignment, SoundDelivery, SoundTask
from vidwatch.box.sound.monitor import SoundMonitor, warm_up
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.config.sound import SoundSettings
from vidwatch.daemon.sound_worker import REPORT_EVERY_S

SECONDS = 60
FILTERS = "ebur128=peak=true,silencedetect"


def drive(samples, start_s, deliveries=None):
    """As the sound's thread does. Returns the share of a core, the packets, and the last report."""
    monitor, packets, report = SoundMonitor("program", SoundSettings(), 1), [], None
    if deliveries is not None:
        tasks = {"main": SoundTask(End("tx", "program"), LinkSettings())}
        monitor.obey(SoundAssignment(tasks, subscribed=False), 0)
    waiting, coming = list(reversed(deliveries or [])), list(blocks(samples, start_s=start_s))
    began_s = time.process_time()
    for sound in coming:
        now_s = sound.end_s
        while waiting and waiting[-1][0] <= now_s:
            monitor.obey(SoundDelivery("main", waiting.pop()[1]), now_s)
        packets += [(now_s, packet) for packet in monitor.process(sound, now_s)]
        if report is None or now_s - report.time_s >= REPORT_EVERY_S:
            report = monitor.report(now_s)
    return (time.process_time() - began_s) / SECONDS, packets, report


def ffmpeg_share(samples):
    def cpu_s(filters):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        words = *sounds.raw(2), "-i", "-", "-af", filters, "-f", "null", "-"
        sounds.ffmpeg(*words, input=sounds.interleaved(samples))
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return (cpu_s(FILTERS) - cpu_s("anull")) / SECONDS


def report_engine():
    warm_up()
    sent, theirs = music(SECONDS), ffmpeg_share(music(SECONDS))
    sender, packets, _ = drive(sent, 0)
    receiver, _, report = drive(sounds.coded(sent, "mp2", 192), 0.5, packets)
    searching, _, _ = drive(music(SECONDS, 1), 0.5, packets)
    link = report.links["main"].status
    assert link.compared
    print(f"\nSound, as a share of one core: FFmpeg's {FILTERS} {100 * theirs:.2f} %")
    for name, share in {"sender": sender, "receiver": receiver, "with no lock": searching}.items():
        print(f"  {name} {100 * share:.2f} %: {share / theirs:.2f} times FFmpeg")
    print(f"  features {link.side_channel_kbps:.2f} kb/s")


def daemon_shares(rig, audio, seconds, cpu_s):
    """Of a sending and a receiving box on a small looping file, whose sound is PCM."""
    clip = rig.folder / "clip.mov"
    film(clip, music(30), "-c:a", "pcm_s16le")
    inputs = {"program": {"file": str(clip), "loop": True, "audio": audio}}
    tx, rx = (rig.box(name, inputs=inputs) for name in ("tx", "rx"))
    rx.settings["links"] = {"main": {"from": "tx/program", "to": "program", "min_delay_s": -15}}
    rx.calls(tx)
    rig.start()
    rx.wait_until(lambda status: status["links"]["main"]["psnr_db"])
    rx.wait_until(lambda status: not audio or status["links"]["main"]["audio"]["compared"])
    time.sleep(8)  # for calibration
    before_s = np.array([cpu_s(box.process.pid) for box in (tx, rx)])
    time.sleep(seconds)
    return ([cpu_s(box.process.pid) for box in (tx, rx)] - before_s) / seconds


def report(scratch_rig, seconds, cpu_s):
    report_engine()
    shares = []
    for audio in (False, True):
        with scratch_rig() as rig:
            shares.append(100 * daemon_shares(rig, audio, seconds, cpu_s))
    for end, without, with_it in zip(("sending", "receiving"), *shares, strict=True):
        print(f"  a whole {end} box: {without:.2f} % without sound, {with_it:.2f} % with it")
