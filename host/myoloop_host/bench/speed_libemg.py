"""Times LibEMG for the speed benchmark. It is run as a script by LibEMG's own Python.

It reads one line of JSON, `{"windows": [...], "labels": [...]}`, and then answers each further
line with the median seconds that one window takes.
"""

import json
import sys
import time
from importlib import import_module
from importlib.metadata import version
from statistics import median

import numpy as np


def main() -> None:
    replies, sys.stdout = sys.stdout, sys.stderr  # Its dependencies print greetings.
    job = json.loads(sys.stdin.readline())
    windows = np.array(job["windows"], dtype=float)
    extractor = import_module("libemg.feature_extractor").FeatureExtractor()
    names = extractor.get_feature_groups()["HTD"]
    classifier = import_module("libemg.emg_predictor").EMGClassifier("LDA")
    features = extractor.extract_features(names, windows)
    classifier.fit({"training_features": features, "training_labels": np.array(job["labels"])})
    print(version("libemg"), file=replies, flush=True)

    for _ in sys.stdin:
        seconds = []
        for window in windows[:, None]:
            started = time.perf_counter()
            # The two calls of LibEMG's online loop, without its buffers, vote and output.
            classifier.model.predict_proba(extractor.extract_features(names, window, array=True))
            seconds.append(time.perf_counter() - started)
        print(median(seconds), file=replies, flush=True)


if __name__ == "__main__":
    main()
