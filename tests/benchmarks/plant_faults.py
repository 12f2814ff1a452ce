"""Faults and lost packets on the chains of `plant`, with the truth about each frame."""

import pickle
import random
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tests.benchmarks import plant
from tests.support.faults import VISIBLE_BLOCKS, VISIBLE_RMS, block_errors
from vidwatch_drivers.video.reader import VideoFile

FIRST_S, SLOT_S = 4, 3.5
TS_PACKET, VIDEO_PID = 188, 0x100
# A fault has no true answer on a frame that it leaves much as it was, such as black on black.
VISIBLE_LUMA, VISIBLE_CHROMA = 3.0, 4.0  # RMS of 8x8 means
FILTERS = {
    "picture_loss": (
        "drawbox=t=fill:c=black",
        "drawbox=t=fill:c=blue",
        "drawbox=t=fill:c=black:y=ih/2",
    ),
    "colour": ("lutyuv=u=128:v=128", "shuffleplanes=0:2:1", "lutyuv=u=0:v=0"),
    "blocky": ("pixelize",),
}
TYPES = ("freeze", "picture_loss", "mismatch", "colour", "freeze", "mismatch", "blocky")


@dataclass
class Trial:
    source: object
    received: object
    truth: dict  # the type of each frame that is visibly faulty
    faulty: set  # all frames that a fault has touched
    spans: list  # type, first and last frame
    damage: dict = field(default_factory=dict)  # from lost packets: by frame, each block's RMS


def with_faults(chain, programme, other, after_decoder):
    """A fault of 1 to 2 s in every slot. `other` is the wrong programme."""
    clean, fps = chain.coded(programme), chain.arrives.frame_rate
    chance = random.Random(f"{chain.name}{programme.name}")
    with VideoFile(clean) as video:
        frames, size = video.frame_count, f"{video.format.width}x{video.format.height}"
    spans, enables = [], {}
    for n, slot_s in enumerate(np.arange(FIRST_S, frames / fps - SLOT_S, SLOT_S)):
        kind, first = TYPES[n % len(TYPES)], round((slot_s + chance.random() / 2) * fps)
        if kind == "blocky" and not (after_decoder and chain.is_plain):
            continue
        last = first + round(chance.uniform(1, 2) * fps)
        how = chance.choice(
            FILTERS.get(kind) or (["other", "other", "bars"] if kind == "mismatch" else [kind])
        )
        spans.append((kind, first, last))
        enables.setdefault(how, []).append(f"between(n,{first},{last})")
    when = {how: "+".join(each) for how, each in enables.items()}
    graph = f"settb=1/({fps}),setpts=N[main];[1:v]settb=1/({fps}),setpts=N,scale={size}[other];"
    graph += f"smptebars=size={size}:rate={fps}[bars];"
    graph += f"[main][other]overlay=enable='{when.pop('other', 0)}'[wrong];"
    graph += f"[wrong][bars]overlay=shortest=1:enable='{when.pop('bars', 0)}'"
    frozen = when.pop("freeze", 0)
    for how, enable in when.items():
        graph += f",{how}{':' if '=' in how else '='}enable='{enable}'"
    graph += f",select='not({frozen})',fps={fps}"
    make = chain.after if after_decoder else chain.coded
    received = make(programme, graph, [other.master("720:576", plant.FRAMES)])
    faulty = {n: kind for kind, first, last in spans for n in range(first, last + 1)}
    visible = _cached(received, lambda: _visible(clean, received, faulty))
    return Trial(
        programme.source(chain), received, {n: faulty[n] for n in visible}, set(faulty), spans
    )


def with_lost_packets(chain, programme, burst, every_s=2.5):
    """Every so often, a picture loses so many packets in a row; or, below 1, that share."""
    clean = chain.coded(programme)
    received = clean.with_stem(f"{clean.stem}-{burst}")
    if not received.exists():
        received.write_bytes(
            _lose(clean.read_bytes(), burst, round(every_s * chain.arrives.frame_rate))
        )
    damage = _cached(received, lambda: _damage(clean, received))
    truth = {
        n: "corruption" for n, rms in damage.items() if (rms > VISIBLE_RMS).sum() >= VISIBLE_BLOCKS
    }
    spans = []
    for n in sorted(damage):
        if spans and n - spans[-1][2] <= 4:
            spans[-1][2] = n
        else:
            spans.append(["corruption", n, n])
    return Trial(programme.source(chain), received, truth, set(damage), spans, damage)


def _lose(stream, burst, every):
    chance, pictures, gone = random.Random(len(stream)), [], set()
    packets = [stream[at : at + TS_PACKET] for at in range(0, len(stream), TS_PACKET)]
    for n, packet in enumerate(packets):
        if int.from_bytes(packet[1:3]) & 0x1FFF == VIDEO_PID:
            pictures += [[]] * bool(packet[1] & 0x40)
            pictures[-1] = [*pictures[-1], n]
    for first in range(2 * every, len(pictures) - every, every):
        picture = pictures[first + chance.randrange(every // 3)][1:]
        if burst < 1:
            gone.update(n for n in picture if chance.random() < burst)
        elif picture:
            gone.update(picture[chance.randrange(len(picture)) :][:burst])
    return b"".join(packet for n, packet in enumerate(packets) if n not in gone)


def _cached(received, make):
    path = received.with_suffix(received.suffix + ".truth")
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def _visible(clean, received, faulty):
    def apart(one, other):
        rows, columns = (side // 8 for side in one.shape)
        error = (one.astype(np.float32) - other)[: 8 * rows, : 8 * columns]
        return np.sqrt(np.mean(error.reshape(rows, 8, columns, 8).mean(axis=(1, 3)) ** 2))

    visible = []
    with VideoFile(clean) as whole, VideoFile(received) as spoilt:
        for a, b in zip(whole, spoilt, strict=False):
            if faulty.get(a.number) == "colour":
                is_visible = np.hypot(apart(a.cb, b.cb), apart(a.cr, b.cr)) > VISIBLE_CHROMA
            elif faulty.get(a.number) == "blocky":
                is_visible = np.mean((a.luma.astype(np.float32) - b.luma) ** 2) > 100
            else:
                is_visible = a.number in faulty and apart(a.luma, b.luma) > VISIBLE_LUMA
            visible += [a.number] * bool(is_visible)
    return visible


def _damage(clean, received):
    """For each received frame that differs at all from the clean one, its blocks' RMS errors."""
    damage = {}
    with VideoFile(clean) as whole, VideoFile(received) as lossy:
        sound = next(whole)
        for frame in lossy:
            while sound.pts_s < (frame.pts_s or 0) - 0.001:
                sound = next(whole)
            if not np.array_equal(sound.luma, frame.luma):
                damage[frame.number] = np.sqrt(block_errors(frame.luma, sound.luma), dtype="f4")
    return damage


FAULTY_CHAINS = (
    *("MPEG-2 4M", "H.264 2M", "HEVC 1M", "576i H.264", "576p50", "709 to 601", "letterbox"),
    *("centre cut", "logo", "25 to 29.97", "3:2 pulldown", "50p to 25p", "50p to 50i"),
    *("50i to 25p", "50i to 50p", "1080i50 to 720p50"),
)
LOSSY_CHAINS = (
    *(("MPEG-2 4M", 7), ("MPEG-2 4M", 1), ("H.264 2M", 7), ("H.264 2M", 1), ("H.264 2M", 0.1)),
    *(("H.264 1.2M slices", 7), ("576i H.264", 7), ("576p50", 7), ("1080p25", 7), ("HEVC 1M", 7)),
    *(("50i to 25p", 7), ("50i to 50p", 7), ("50p to 25p", 7), ("letterbox", 7)),
    *(("H.264 statmux", 7), ("MPEG-2 statmux", 7), ("MPEG-2 544", 3), ("HEVC statmux", 7)),
)


def trials(programme, other):
    """Each with its kind, its name and its chain. They take the programme's parts in turn."""

    def part(chain):
        turn = (plant.CHAINS + plant.POOR_CHAINS).index(chain) + len(programme.name)
        return replace(programme, part=0 if chain.hd else turn % plant.PARTS)

    for chain in plant.CHAINS + plant.POOR_CHAINS:
        kind = "poor" if chain in plant.POOR_CHAINS else "healthy"
        yield kind, chain.name, chain, partial(as_coded, chain, part(chain))
    for n, chain in enumerate(map(plant.named, FAULTY_CHAINS)):
        after = bool((n + len(programme.name)) % 2)
        yield "faults", chain.name, chain, partial(with_faults, chain, part(chain), other, after)
    for name, burst in LOSSY_CHAINS:
        chain = plant.named(name)
        make = partial(with_lost_packets, chain, part(chain), burst)
        yield "packets", f"{name}, {burst}", chain, make
    for n, chain in enumerate(plant.LONG_CHAINS):
        if programme.is_held_out or (n + len(programme.name)) % 2:
            yield "long", chain.name, chain, partial(as_coded, chain, programme)


def as_coded(chain, programme):
    return Trial(programme.source(chain), chain.coded(programme), {}, set(), [])
