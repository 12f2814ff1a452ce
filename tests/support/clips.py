"""Small MP4 files of known content, made with nothing of vidwatch's."""

import av
import numpy as np

WIDTH, HEIGHT, RATE = 256, 144, 25


def panning(count):
    """Luma planes of a soft texture that moves, so that no two are alike."""
    texture = np.random.default_rng(0).normal(size=(HEIGHT + count, WIDTH + 2 * count))
    for axis in (0, 1, 0, 1):
        texture = sum(np.roll(texture, shift, axis) for shift in range(6))
    texture = (128 + 30 * texture / texture.std()).clip(32, 220).astype(np.uint8)
    return [texture[n : n + HEIGHT, 2 * n : 2 * n + WIDTH] for n in range(count)]


def with_noise(lumas, levels, seed):
    random = np.random.default_rng(seed)
    return [(luma + random.normal(0, levels, luma.shape)).round().astype("u1") for luma in lumas]


def psnr_db(lumas, others):
    return 10 * np.log10(255**2 / np.mean((np.array(lumas, float) - others) ** 2))


def write_mp4(path, lumas):
    """H.264 with no loss, so that a reader must find exactly these samples."""
    grey = np.full((HEIGHT // 2, WIDTH), 128, np.uint8)
    with av.open(path, "w") as file:
        options = {"qp": "0", "preset": "ultrafast"}
        stream = file.add_stream("libx264", RATE, options, width=WIDTH, height=HEIGHT)
        for luma in lumas:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.vstack([luma, grey]), "yuv420p")))
        file.mux(stream.encode())
    return path
