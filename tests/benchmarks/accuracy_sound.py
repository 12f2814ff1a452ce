"""Sound on the clips' tracks, through real codecs. docs/developers/validation.md has the method.

The clips are joined into two reels: those that the parameters were fitted on, and the others.
"""

import hashlib
import itertools
import math
import re
import subprocess
from collections import Counter, defaultdict

import numpy as np

from tests.benchmarks.footage import HELD_OUT, cached
from tests.support import sounds
from tests.support.sounds import RATE, at, blocks, gains, run_link, steps_of

CODECS = [("aac", 128), ("mp2", 192), ("ac3", 192), ("aac", 64), ("mp2", 128), ("ac3", 96)]
ROTATOR = ",".join(["allpass=f=200:t=q:w=0.5"] * 2)
COMPRESSOR = "acompressor=threshold=0.05:ratio=6:attack=5:release=100:makeup=2"
PLANTS = {
    "codec alone": "anull",
    "compressor": COMPRESSOR,
    "loudness processor": "loudnorm=I=-23:LRA=7:TP=-2",
    "phase rotator": ROTATOR,
    "all of an FM chain": f"{ROTATOR},highpass=40,{COMPRESSOR},alimiter=0.5:level=0,lowpass=15000",
    "6 dB down, inverted": "volume=-0.5",
    "32 kHz": "aresample=32000",
    "slow leveller": "dynaudnorm=f=200:g=11:p=0.5:m=8",
    "limiter": "volume=2,alimiter=0.25:level=0",
    "equaliser": "bass=g=-4,equalizer=f=3000:t=o:w=1.5:g=3,treble=g=-3",
}
DRIFTS_PPM, DELAYS_S = (100, 0, -100), (0.04, 1.3, -0.8, 6.0)
# Of each plant's codecs. The held-out reel meets all, which takes 3 hours.
CODECS_A_PLANT = {"fitted": 2, "held out": len(CODECS)}
FAULTS = 500  # or so, on each reel
SLOT_S, LASTS_S = 12, 6


def probe(clip, entry):
    words = "-select_streams", "a:0", "-show_entries", f"stream={entry}", "-of", "default=nw=1:nk=1"
    done = subprocess.run(["ffprobe", "-v", "quiet", *words, clip], capture_output=True, text=True)
    return done.stdout.partition("\n")[0]


def stereo(clip):
    if not probe(clip, "channels"):
        return None
    samples = sounds.planar(sounds.ffmpeg("-i", clip, "-vn", *sounds.raw(2), "-"))
    return samples.clip(-1, 1) if samples.any() else None


def reels(clips):
    """A clip with surround sound has the programme of another."""
    tracks = {clip: stereo(clip) for clip in clips if "surround" not in clip.stem}
    parts = defaultdict(list)
    for clip, track in tracks.items():
        if track is not None:
            parts["held out" if clip.stem in HELD_OUT else "fitted"].append(track)
    return {name: np.hstack(parts[name]) for name in sorted(parts)}


def kept(make, samples, *words):
    """The result in 16 bits, from the cache if it is there."""
    key = hashlib.sha256(samples[:, ::7].tobytes() + repr((make.__name__, words)).encode())
    path = cached(f"{key.hexdigest()[:20]}.npy")
    if path.exists():
        return np.load(path) / np.float32(2**15)
    result = np.rint(make(samples, *words) * 2**15).clip(-(2**15), 2**15 - 1).astype(np.int16)
    np.save(unfinished := path.with_suffix(".part.npy"), result)
    unfinished.replace(path)
    return result / np.float32(2**15)


def through(samples, plant, codec):
    if plant != "codec alone":
        samples = kept(sounds.filtered, samples, PLANTS[plant])
    return kept(sounds.coded, samples, *codec)


def senders(reel):
    """By drift: the reel as a sender with that clock captures it."""
    return {ppm: kept(sounds.drifted, reel, ppm) if ppm else reel for ppm in DRIFTS_PPM}


def db(samples):
    return 10 * np.log10(2 * np.mean(np.square(samples, dtype=float)) + 1e-20)


def sounding(part, seconds=0.1):
    """The share of the time in which there is sound to lose."""
    pieces = np.array_split(part, max(1, round(part.shape[1] / at(seconds))), axis=1)
    return np.mean([db(piece) > -50 for piece in pieces])


def is_wide(part):
    pieces = np.array_split(part, 12, axis=1)
    return np.median([db(left - right) - db(left + right) for left, right in pieces]) > -20


def gated(blocks_lufs):
    """BS.1770's two gates, with nothing rounded."""
    powers = 10 ** (blocks_lufs[blocks_lufs > -70] / 10)
    return 10 * np.log10(powers[powers > powers.mean() / 10].mean())


def report_loudness(clips):
    """FFmpeg gates in bins of 0.01 LU, so its momentary readings are also gated here, exactly."""
    errors = []
    for clip in (clip for clip in clips if stereo(clip) is not None):
        # FFmpeg's decoder feeds both, so that only the meters are compared.
        channels = int(probe(clip, "channels"))
        rate, mask = int(probe(clip, "sample_rate")), sounds.SURROUND * (channels == 6)
        data = sounds.ffmpeg("-i", clip, "-map", "a:0", *sounds.raw(channels, rate), "-")
        ours = sounds.recorded(sounds.planar(data, channels), rate=rate, mask=mask).result()
        meter = "ebur128=peak=true:metadata=1,ametadata=print"
        command = ["ffmpeg", "-nostdin", "-i", clip, "-map", "a:0", "-af", meter]
        log = subprocess.run([*command, "-f", "null", "-"], capture_output=True, text=True).stderr
        theirs = [re.findall(rf"{key}\s*(-?[\d.]+)", log)[-1] for key in ("I=", " LRA:", "Peak:")]
        mine = ours.loudness_lufs, ours.loudness_range_lu, ours.true_peak_dbtp
        exact = gated(np.array(re.findall(r"r128\.M=(\S+)", log), float))
        errors.append(np.abs(np.array([*theirs, exact], float) - (*mine, mine[0])))
    worst = np.max(errors, axis=0)
    print(
        f"Against FFmpeg's ebur128 on {len(errors)} clips, at worst: integrated {worst[0]:.3f} LU, "
        f"range {worst[1]:.2f} LU, true peak {worst[2]:.2f} dB; "
        f"integrated {worst[3]:.3f} LU if its own blocks are gated exactly"
    )


def healthy_links(codecs_a_plant):
    """No two have the same plant and codec. Drift and delay change from one to the next."""
    links = [(plant, CODECS[(3 * turn + turn // 2 + n) % len(CODECS)])
             for turn in range(codecs_a_plant) for n, plant in enumerate(PLANTS)]  # fmt: skip
    assert len(set(links)) == len(links)
    return list(zip(links, itertools.cycle(DRIFTS_PPM), itertools.cycle(DELAYS_S), strict=False))


def report_healthy(name, reel, sent):
    """A programme that is itself silent for `silence_s` is rightly reported, as the source's."""
    links, false, seconds = healthy_links(CODECS_A_PLANT[name]), 0, reel.shape[1] / RATE
    for (plant, codec), ppm, delay_s in links:
        run = run_link(sent[ppm], steps_of(blocks(through(reel, plant, codec), start_s=delay_s)))
        for event in run.events:
            false += (event.type, event.origin) != ("silence", "source")
            where = f"{plant}, {codec}, at {event.start_s - delay_s:.2f} s"
            print(f"  {where}: {event.type} of origin {event.origin}, {event.detail}", flush=True)
    print(
        f"{name}: {false} false events in {len(links) * seconds / 3600:.2f} h, which is "
        f"{seconds:.0f} s of sound through {len(links)} links; {run.kbps:.2f} kb/s"
    )


def faults(reel, start_s=0.0):
    """By name: the type, the length, the change, and whether a stretch can show it."""

    def is_sounding(part):
        return sounding(part) > 0.7

    def both_sides(part):
        return is_sounding(part[:1]) and is_sounding(part[1:])

    def stereo_sound(part):
        return is_sounding(part) and is_wide(part)

    def has_headroom(part):
        return is_sounding(part) and np.abs(part).max() < 0.25

    def hole(seconds, change):
        return "audio_dropout", seconds, change, lambda part: sounding(part[:1], 0.01) == 1

    def elsewhere(part):
        """From half a reel away. Anything within the range of delays would be a change of delay."""
        first = at(start_s) + reel.shape[1] // 2
        spans = (range(start, start + part.shape[1]) for start in itertools.count(first, RATE))
        stretches = (reel.take(span, axis=1, mode="wrap") for span in spans)
        return next(each for each in stretches if sounding(each) == 1)

    return {
        "silence": ("silence", 3, gains(0, 0), is_sounding),
        "silence of 0.7 s": ("silence", 0.7, gains(0, 0), lambda part: sounding(part) == 1),
        "one side dead": ("silence", LASTS_S, gains(1, 0), both_sides),
        "20 ms dropout": hole(0.02, gains(0, 0)),
        "20 ms on one side": hole(0.02, gains(0, 1)),
        "200 ms dropout": hole(0.2, gains(0, 0)),
        "swap": ("audio_channels", LASTS_S, sounds.swap, stereo_sound),
        "inversion": ("audio_channels", LASTS_S, gains(1, -1), both_sides),
        "mono": ("audio_channels", LASTS_S, sounds.mono, stereo_sound),
        "other sound": ("audio_mismatch", LASTS_S, elsewhere, is_sounding),
        "12 dB down": ("audio_level", LASTS_S, gains(0.25, 0.25), is_sounding),
        "12 dB up": ("audio_level", LASTS_S, gains(4, 4), has_headroom),
        "30 dB down": ("audio_level", LASTS_S, gains(0.03, 0.03), is_sounding),
        "one side 15 dB down": ("audio_level", LASTS_S, gains(0.18, 1), both_sides),
    }


def inject(reel, seed):
    """Faults in turn, one a slot. A slot that cannot show the next is left healthy."""
    random, kinds, injected = np.random.default_rng(seed), faults(reel), []
    names, result = list(random.permutation(list(kinds))), reel.copy()
    for slot_s in range(4, int(reel.shape[1] / RATE) - SLOT_S, SLOT_S):
        start_s = slot_s + random.uniform(0, 2)
        for name in names:
            type, seconds, change, can_show = faults(reel, start_s)[name]
            span = slice(at(start_s), at(start_s + seconds))
            if can_show(reel[:, span]):
                result[:, span] = change(reel[:, span])
                injected.append((name, type, start_s, start_s + seconds, change))
                names.append(names.pop(names.index(name)))
                break
    return result, injected


def faulty_links(reel):
    """Even rounds put the faults before the encoder, and odd ones after the decoder."""
    turns = math.ceil(FAULTS * SLOT_S * RATE / reel.shape[1] / (2 * len(CODECS)))
    for seed in range(turns * 2 * len(CODECS)):
        codec, (faulty, injected) = CODECS[seed // 2 % len(CODECS)], inject(reel, seed)
        received = through(reel if seed % 2 else faulty, "codec alone", codec)
        for _, _, start_s, end_s, change in injected if seed % 2 else ():
            span = slice(at(start_s), at(end_s))
            received[:, span] = change(received[:, span])
        yield (
            codec,
            DRIFTS_PPM[seed % 3],
            (0.04, 1.3, 0.4, 0.777, 2.5)[seed % 5],
            received,
            injected,
        )


def report_faults(name, reel, sent):
    found, counts, waits = Counter(), Counter(), defaultdict(list)
    for codec, ppm, delay_s, received, injected in faulty_links(reel):
        run = run_link(sent[ppm], steps_of(blocks(received, start_s=delay_s)))
        for fault, type, start_s, end_s, _ in injected:
            start_s, end_s = start_s + delay_s, end_s + delay_s
            seen = [e for e in run.events if e.start_s < end_s + 2 and e.end_s > start_s - 1]
            counts[fault] += 1
            if {(event.type, event.origin) for event in seen} == {(type, "link")}:
                found[fault] += 1
                waits[fault].append(run.raised_s[seen[0].opened_s] - start_s)
            else:
                print(f"  {fault} at {start_s:.2f} s through {codec}:", *(e.detail for e in seen))
    share = 100 * found.total() / counts.total()
    print(f"{name}: {found.total()} of {counts.total()} faults found, and no other ({share:.1f} %)")
    for fault in faults(reel):
        median, worst = np.percentile(waits[fault] or [np.nan], [50, 100])
        print(
            f"    {fault:<22}{found[fault]:>3} of {counts[fault]:<4}"
            f"raised in {median:.1f} s, at worst {worst:.1f} s"
        )


def report_lip_sync(name, reel, captured):
    """Each trial is 5 s from a cold start, with a picture that is matched throughout."""
    random, errors, unknown = np.random.default_rng(0), [], 0
    for codec, ppm in zip(CODECS, itertools.cycle([100, -100]), strict=False):
        received, pace = through(reel, "codec alone", codec), 1 + ppm / 1e6
        for first_s in range(0, int(reel.shape[1] / RATE) - 8, 5):
            if sounding(reel[:, at(first_s) : at(first_s + 5)]) < 0.7:
                continue
            early_s, picture_s = random.uniform(-2, 2), random.uniform(2, 4)
            shown = np.arange(0, 8, 0.04) - early_s - 1
            run = run_link(
                steps_of(blocks(captured[ppm][:, at(first_s * pace) :][:, : at(8)])),
                steps_of(
                    blocks(received[:, at(first_s) :][:, : at(5)], start_s=picture_s - early_s)
                ),
                frames=zip(shown * pace, shown + picture_s, strict=True),
            )
            if np.isnan(found_ms := run.rows[-1].lip_sync_ms):
                known = [row.lip_sync_ms for row in run.rows if not np.isnan(row.lip_sync_ms)]
                found_ms = known[-1] if known else np.nan
            unknown += np.isnan(found_ms)
            errors.append(abs(found_ms - 1000 * early_s))
    print(
        f"{name}: lip sync within 2 ms in {np.sum(np.array(errors) <= 2)} of {len(errors)} trials, "
        f"unknown in {unknown}; the worst error is {np.nanmax(errors):.2f} ms"
    )


def report(clips):
    report_loudness(clips)
    for name, reel in reels(clips).items():
        captured = senders(reel)
        sent = {ppm: steps_of(blocks(samples)) for ppm, samples in captured.items()}
        report_lip_sync(name, reel, captured)
        report_faults(name, reel, sent)
        report_healthy(name, reel, sent)
