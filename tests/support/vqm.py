"""The VQM as two boxes compute it, and a plain twin written straight from the model's equations."""

import importlib.util
import json
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tests.support.shared import shared
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.one_pass import Showing, take_sums
from vidwatch.link.vqm import wire
from vidwatch.link.vqm.extractor import VqmExtractor
from vidwatch.link.vqm.grid import second_frames, vqm_grid
from vidwatch.link.vqm.score import WEIGHTS, ClipScorer, VqmScore, VqmSecond
from vidwatch.picture.unpack import Unpacker


class End:
    """One end of a link: frames in, features and ati by the second out."""

    def __init__(self, format, grid, received, corrector=None):
        self._unpacker, self._corrector = Unpacker(format), corrector
        self._frames, self._received = second_frames(format.fps), received
        measured = corrector.format if corrector else format
        self._extractor = VqmExtractor(measured, grid, format.fps if received else None)
        self._ati, self.seconds = [], []

    def add(self, frame):
        picture = self._unpacker.unpack(frame)
        if self._corrector:
            picture = self._corrector.correct(picture)
        _, ati, pending = take_sums(picture, Showing.in_step(frame.number), vqm=self._extractor)
        if ati is not None and not self._received:
            ati = wire.ATI_STEP * wire.ati_index(ati)
        self._ati.append(ati)
        if pending:
            features = pending.features()
            if not self._received:
                features = wire.decode_second(wire.encode_second(features))
            self.seconds.append((features, self._ati[-self._frames :]))


def paired(source, received):
    both = zip(source.seconds, received.seconds, strict=True)
    return [VqmSecond(sent, got, sent_ati, got_ati) for (sent, sent_ati), (got, got_ati) in both]


def measure(pairs, format, grid=None):
    """The seconds of (source frame, received frame) pairs."""
    grid = grid or vqm_grid(format)
    ends = End(format, grid, received=False), End(format, grid, received=True)
    for pair in pairs:
        for end, frame in zip(ends, pair, strict=True):
            end.add(frame)
    return paired(*ends)


def golden_cases():
    return {
        case["name"]: case for case in json.loads(shared("vqm/golden.json").read_text())["cases"]
    }


def golden_pairs(case):
    """The format and the frames of a case that NTIA's software has scored."""
    spec = importlib.util.spec_from_file_location("vqm_cases", shared("vqm/vqm_cases.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    format = VideoFormat(case["width"], case["height"], Fraction(case["fps"]))
    return format, (
        [Frame(format, *planes, number, 0.0) for planes in pair]
        for number, pair in enumerate(module.frames(case["name"]))
    )


NINE = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1)]


def plain_features(y, cb, cr, grid):
    """si, hv, y, cb and cr by (shift, row, column), from a second's mean planes at luma size."""
    m = grid.reach
    x = np.arange(-m, m + 1)
    g = x / (m / 3) * np.exp(-(x**2) / (2 * (m / 3) ** 2))
    w = 8 * g / ((2 * m + 1) * np.abs(g).sum())
    h = np.pad(sliding_window_view(sliding_window_view(y, x.size, 0).sum(2), x.size, 1) @ w, m)
    v = np.pad(sliding_window_view(sliding_window_view(y, x.size, 1).sum(2), x.size, 0) @ w, m)
    r = np.hypot(h, v)
    straight = np.minimum(abs(h), abs(v)) < math.tan(0.225) * np.maximum(abs(h), abs(v))

    def blocks(plane, statistic=np.mean):
        cuts = (plane[grid.top + dy :, grid.left + dx :] for dy, dx in NINE)
        shape = (grid.rows, 30, grid.columns, 30)
        cuts = (cut[: 30 * grid.rows, : 30 * grid.columns].reshape(shape) for cut in cuts)
        return np.array([statistic(cut, axis=(1, 3)) for cut in cuts])

    upright, slanted = blocks(r * (r > 20) * straight), blocks(r * (r > 20) * ~straight)
    hv = np.maximum(4, upright) / np.maximum(4, slanted)
    return np.array([blocks(r, np.std), hv, blocks(y), blocks(cb), blocks(cr)])


class PlainEnd:
    """In double precision, from every bit of the samples, and with the reference's ati areas."""

    def __init__(self, format, grid, received):
        self._format, self._grid, self._grown = format, grid, int(received)
        self._frames, self._lag = math.ceil(format.fps), math.ceil(format.fps / 5)
        self._past, self._sums = [], [0, 0, 0]
        self.seconds, self.ati = [], []

    def add(self, frame):
        planes = [frame.luma, frame.cb, frame.cr]
        if frame.cb is None:
            planes[1:] = [np.full(frame.luma.shape, 2 ** (self._format.depth - 1))] * 2
        planes = [plane / 2 ** (self._format.depth - 8) for plane in planes]
        self._past = [*self._past[-self._lag :], planes[0]]
        if frame.number >= self._lag:
            grown = self._grown + (self._grid.reach if frame.number < self._frames else 0)
            area = self._grid.region.inset(-grown, -grown).slices
            self.ati.append(np.sqrt(np.mean((planes[0][area] - self._past[0][area]) ** 2)))
        self._sums = [total + plane for total, plane in zip(self._sums, planes, strict=True)]
        if (frame.number + 1) % self._frames == 0:
            y, cb, cr = (total / self._frames for total in self._sums)
            for axis in (0, 1):
                times = round(y.shape[axis] / cb.shape[axis])
                cb, cr = cb.repeat(times, axis), cr.repeat(times, axis)
            self.seconds.append(plain_features(y, cb - 128, cr - 128, self._grid))
            self._sums = [0, 0, 0]


def plain_score(source, received, fps):
    """The score, the weighted parameters and the shift, from two PlainEnds."""
    frames, seconds = math.ceil(fps), len(source.seconds)
    samples = seconds * frames - math.ceil(fps / 5)
    quantisers = (wire.SI, wire.HV, wire.Y, wire.CHROMA, wire.CHROMA)
    sent = np.array(source.seconds)[:, :, 4].swapaxes(0, 1)
    index = [(f[..., None] > q.levels).sum(-1) for q, f in zip(quantisers, sent, strict=True)]
    sent = [q.codes[k] for q, k in zip(quantisers, index, strict=True)]
    sent_ati = np.minimum(np.round(np.array(source.ati[:samples]) / Q), 1023) * Q
    motion = _motion(sent_ati, np.array(received.ati[:samples]), frames, seconds)
    results = []
    for shift in range(9):
        errors = _errors(sent, index, np.array(received.seconds)[:, :, shift].swapaxes(0, 1))
        x = {t: _parameters(*(e[: max(t, 2)] for e in errors)) for t in range(1, seconds + 1)}
        x[1][3] = _crush(_tail(errors[3][0]), 0.48, 0.25)
        points = [(x[max(h // 2, 1)] + x[(h + 1) // 2]) / 2 for h in range(1, 2 * seconds + 1)]
        weighted = np.hstack([points, motion]) * list(WEIGHTS.values())
        running = [_crush(total, 1, 0.5) for total in weighted.sum(1)]
        parameters = dict(zip(WEIGHTS, weighted[-1], strict=True))
        results.append((np.mean(running), running[-1], parameters, NINE[shift]))
    return min(results, key=lambda result: result[0])[1:]


Q = 220 / 1023


def _over(x, a):
    return np.maximum(x - a, 0)


def _crush(x, a, b):
    return x if x <= a else (a + b) * x / (b + x)


def _mink(values, p, q, axis=None):
    return np.mean(np.abs(values) ** p, axis=axis) ** (1 / q)


def _ranked(values, low, high=1):
    values = np.sort(values, axis=None)
    first, last = (math.floor((values.size - 1) * p + 0.5) for p in (low, high))
    return values[first : last + 1]


def _tail(values):
    return _ranked(values, 0.95).mean() - _ranked(values, 0.95)[0]


def _errors(sent, index, got):
    (si, hv, y, cb, cr), (si_k, hv_k, _, cb_k, cr_k) = sent, index
    bright, detail = np.clip((255 - y) / 80, 0, 1), np.clip((si - 5) / 20, 0, 1)
    hv_loss = np.maximum(0, (hv - got[1]) / hv) * detail * bright * ~((hv < 0.435) | (hv_k == 511))
    hv_gain = _over(np.maximum(0, np.log10(got[1] / hv)) * bright, 0.06) * ~(
        (hv > 1.9) | (hv_k == 0)
    )
    si, got_si = np.maximum(si, 3.0008836), np.maximum(got[0], 3.0008836)
    si_loss = np.maximum(0, (si - got_si) / si) * bright * (si_k != 511)
    si_gain = _over(np.log10(got_si / si), 0.1) * (si_k != 511)
    blue = abs(got[3] - cb) * ~np.isin(cb_k, (0, 255, 511))
    red = abs(got[4] - cr) * ~np.isin(cr_k, (0, 255, 511))
    return hv_loss, hv_gain, si_loss, si_gain, np.sqrt(blue + 1.5 * red)


def _parameters(hv_loss, hv_gain, si_loss, si_gain, colour):
    def macro(errors):
        return sliding_window_view(errors, (2, 3, 3)).reshape(-1, 18)

    extreme = _mink(macro(colour).max(1), 0.5, 1)
    spread = _ranked(_mink(macro(colour), 2, 4, axis=1), 0.9)[0]
    return np.array(
        [
            _over(_mink(macro(hv_loss).max(1), 1, 1.5), 0.08),
            _crush(_mink(macro(hv_gain).max(1), 1.5, 3), 0.75, 0.25),
            _over(_mink(_mink(macro(si_loss), 1, 2, axis=1), 1.5, 2.5), 0.12),
            _crush(_mink([_tail(second) for second in si_gain], 1.5, 2), 0.48, 0.25),
            _over(0.691686 * extreme - 0.617958 * spread, 0.114),
        ]
    )


def _motion(sent, got, frames, seconds):
    def excess(p, o, floor):
        return np.maximum(0, np.maximum(p, floor) / np.maximum(o, floor) - 1)

    def wide(x):
        return sliding_window_view(np.pad(x, 3), 7).max(1)

    s = math.floor(0.4 * frames)
    k = sent.size - 2 * s
    p = np.where(got > 1022.5 * Q, 220, got)[s : s + k]
    noise = [excess(p, sent[s + d :][:k], 23.5 * Q) for d in range(-s, s + 1)]
    error = [excess(wide(p), wide(sent[s + d :][:k]), 56.5 * Q) for d in range(-s, s + 1)]
    points = []
    for h in range(1, 2 * seconds + 1):
        n = math.ceil(k - np.clip(2 * seconds - 1 - h, 0, 2 * (k - 1) // frames) * frames / 2)
        bands = (_ranked(series[:n], 0.25, 0.5).mean() for series in noise)
        points.append([min(bands), min(_ranked(series[:n], 0.9).mean() for series in error)])
    return points


def score_clip(seconds: Sequence[VqmSecond], fps: float) -> VqmScore | None:
    scorer = ClipScorer(fps)
    for second in seconds:
        scorer.take(second)
    return scorer.score()
