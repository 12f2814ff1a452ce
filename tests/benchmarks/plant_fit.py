"""Fits the network that weighs a link's damage figures, on the tuning programmes of `plant`.

The figures depend on what the network said of the frames before, so it is fitted in rounds, each
to all that the networks so far have seen.
"""

import argparse
import copy
import pickle
from pathlib import Path
from unittest import mock

import numpy as np

from tests.benchmarks import plant
from tests.benchmarks.accuracy import clips_in
from tests.benchmarks.networks import fit, network_text
from tests.benchmarks.plant_faults import trials
from tests.benchmarks.plant_run import watch
from tests.support.shared import REPOSITORY
from vidwatch.link.judge.damage import FIGURES, DamageMeter
from vidwatch.link.judge.measure import RowMaker

DATA = REPOSITORY / "firmware/vidwatch/link/judge/data/damage.json"
ROUNDS, WIDTHS = 3, (24, 12)
FALSE_ALARM_COST, ONSET_WEIGHT = 1.0, 6.0


def comparisons(trial):
    """What a live link gives its judge, with the scan and the grid that it has then."""
    path, found, row = trial.received.with_suffix(".comparisons"), [], RowMaker.row

    def keeping(maker, frame):
        if frame.match and frame.registered:
            kept = copy.copy(frame)
            kept.visible = frame.visible._replace(probes=frame.visible.probes.copy())
            found.append((frame.received.plan.probe_grid, maker.damage.scan, kept))
        return row(maker, frame)

    if not path.exists():
        with mock.patch.object(RowMaker, "row", keeping):
            watch(trial.source, trial.received)
        path.write_bytes(pickle.dumps(found))
    return pickle.loads(path.read_bytes())


def examples(trial, compared, odds):
    """Figures, truth and weight. Damage that cannot be seen is neither right nor wrong."""
    rows, meter = [], None

    def noting(_, figures):
        rows.append([*figures, 0, 0])
        return float(odds(figures))

    with mock.patch.object(DamageMeter, "odds", noting):
        for grid, scan, frame in compared:
            meter = meter or DamageMeter(grid, scan)
            known = frame.match, frame.visible.probes, frame.texture, frame.mse, frame.received
            meter.measure(*known)
            if trial.truth.get(frame.number) == "corruption":
                rows[-1][-2:] = 1, 1 if frame.number - 2 in trial.truth else ONSET_WEIGHT
            elif frame.number not in trial.faulty:
                rows[-1][-1] = FALSE_ALARM_COST
    return np.array(rows, np.float32).reshape(-1, FIGURES + 2)


def fitted(recordings):
    """`recordings` are trials with their comparisons."""

    def network(figures):
        return 2 * figures[0] - 7  # to begin with, by the outliers alone

    seen = []
    for _ in range(ROUNDS):
        seen = [*seen[-1:], np.concatenate([examples(*each, network) for each in recordings])]
        table = np.concatenate(seen)
        table = table[table[:, -1] > 0]

        def slope(outputs, rows, table=table):
            chance = 1 / (1 + np.exp(-np.clip(outputs, -30, 30)))
            return table[rows, -1:] * (chance - table[rows, -2:-1])

        network = fit(table[:, None, :-2], slope, WIDTHS, epochs=10, decay=0.05, jitter=0.12)
    return network


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path, help="a folder of clean clips")
    tuning = [
        p for p in plant.programmes(clips_in(parser.parse_args().footage)) if not p.is_held_out
    ]
    recordings = {
        programme.name: [
            (trial := make(), comparisons(trial)) for _, _, _, make in trials(programme, other)
        ]
        for programme, other in zip(tuning, tuning[::-1], strict=True)
    }
    for name, left_out in recordings.items():
        network = fitted(
            [each for other in recordings.keys() - {name} for each in recordings[other]]
        )
        table = np.concatenate([examples(*each, network) for each in left_out])
        said, truth = network(table[:, :-2]) > 0, table[:, -2] > 0
        false = said[~truth & (table[:, -1] > 0)].mean()
        print(f"{name} left out: {said[truth].mean():.1%} of damaged frames, {false:.3%} of sound")
    network = fitted([each for part in recordings.values() for each in part])
    DATA.write_text(network_text(network, "python -m tests.benchmarks.plant_fit FOOTAGE"))


if __name__ == "__main__":
    main()
