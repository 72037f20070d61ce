"""Describes the wearer, at export, from the signal that a model stores."""

from collections.abc import Sequence

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.parts.wearer import Wearer, moment_settings
from myoloop_export.examples import Examples
from myoloop_host.model.stored_signal import StoredSignal

# A second of windows. Fewer say too little of a gesture's spread to replace the calibration's.
_MIN_WINDOWS = 20


def moment_windows(settings: FeatureSettings, wearings: Sequence[StoredSignal]) -> Examples:
    """The moments of every window of the stored signals, in order of time.

    `wearings` are the calibration and then later wearings. Each gesture keeps its labels only in
    the latest that shows enough of it, so its windows all come from one wearing.
    """
    labels = [wearing.labels.copy() for wearing in wearings]
    for later in range(1, len(labels)):
        gestures, counts = np.unique(labels[later], return_counts=True)
        shown = gestures[counts >= _MIN_WINDOWS]
        labels[later][~np.isin(labels[later], shown)] = UNLABELLED
        for earlier in labels[:later]:
            earlier[np.isin(earlier, shown)] = UNLABELLED
    windows = [extract(moment_settings(settings), wearing.emg) for wearing in wearings]
    return Examples(
        np.concatenate([part.features_q16 for part in windows]),
        np.concatenate([part.level_q6 for part in windows]),
        np.concatenate(labels),
    )


def describe_wearer(windows: Examples, gestures: int) -> Wearer:
    """Each gesture's mean and spread, from `moment_windows`."""
    own = [windows.features_q16[windows.labels == gesture] for gesture in range(gestures)]
    means_q16 = np.rint([rows.mean(axis=0) for rows in own])
    spreads_q16 = np.maximum(np.rint([rows.std(axis=0) for rows in own]), 1)
    return Wearer(means_q16.astype(np.int32), spreads_q16.astype(np.int32))
