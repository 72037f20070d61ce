import json
import re

import numpy as np
import pytest

from myoloop_edge import Decision, Signal
from myoloop_host.evaluation.report import write_report
from myoloop_host.evaluation.scores import score
from myoloop_host.model.feature_design import design_features

SETTINGS = design_features("tsd", Signal(np.zeros((1, 1)), 1000))


def worked_example(gestures=("rest", "fist", "open")):
    """Half a second each of rest, fist and rest: 28 windows, of which 8 lie in each part."""
    label = np.repeat([0, 1, 0], 500)
    #          rest....  fist....  rest....
    top = "    0011000001111111111000000020".strip()
    decided = "00011-000000-11111111100002-"
    decisions = [
        Decision(
            50 * n, 50 * n + 150, None if b == "-" else gestures[int(b)], 0, gestures[int(a)], 1
        )
        for n, (a, b) in enumerate(zip(top, decided, strict=True))
    ]
    return score(decisions, label, gestures, SETTINGS)


def test_metrics_of_a_worked_example():
    metrics = worked_example().metrics
    assert metrics["confusion"] == [[13, 2, 1], [0, 8, 0], [0, 0, 0]]
    assert metrics["accuracy"] == 21 / 24
    assert metrics["balanced_accuracy"] == (13 / 16 + 1) / 2
    assert metrics["per_gesture"]["fist"] == {
        "precision": 0.8, "recall": 1, "f1": 16 / 18, "windows": 8,
    }  # fmt: skip
    assert metrics["per_gesture"]["open"]["recall"] is None
    assert metrics["rejection_rate"] == 3 / 24
    # The fist that lingers into the second rest is no new activation.
    assert metrics["false_activations_per_hour"] == pytest.approx(2 * 3600 / 0.8)
    # Fist is first decided by the window ending at 800 ms, and rest again at 1250 ms.
    assert metrics["delay_ms"] == {"median": 275, "p90": 295, "changes": 2, "missed": 0}


def test_false_activations_need_a_rest_gesture():
    assert worked_example(("a", "b", "c")).metrics["false_activations_per_hour"] is None
    assert worked_example(("No_Motion", "b", "c")).metrics["false_activations"] == 2


def test_the_report_keeps_names_as_text(tmp_path):
    evaluation = worked_example(("rest", "<script>alert(1)</script>", "open"))
    write_report(tmp_path / "page.html", "<b>title", [], {"<i>name": evaluation})
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;" in page
    assert not re.search("<script|<b>|<i>name", page)


def test_evaluate_scores_model_and_bundle_alike(myoloop, stored, tmp_path):
    model, bundle = (
        json.loads(myoloop("evaluate", stored / name, stored / "friday.npz", "--json").stdout)
        for name in ("tsd.model", "tsd.bundle")
    )
    for key in ("balanced_accuracy", "rejection_rate"):
        assert bundle[key] == pytest.approx(model[key], abs=0.02)
    report = ("--report", tmp_path / "page.html")
    result = myoloop("evaluate", stored / "tsd.bundle", stored / "friday.npz", *report)
    page = (tmp_path / "page.html").read_text()
    for text in (result.stdout, page):
        assert f"{bundle['balanced_accuracy']:.1%}" in text
    assert "Confusion matrix" in page
    assert "Timeline" in page
    assert not re.search(r"src=|href=|url\(|@import", page)
