import json
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Recording, Signal
from myoloop_host import evaluate, export, train
from myoloop_host.bench.daily import first_gestures


def test_the_curve_trades_misses_against_false_commands_in_daily_life(myoloop, shared, tmp_path):
    folder = shared / "data/daily/s05"
    fit, test = (
        first_gestures(Recording.load(folder / f"01-{part}.npz"), 5) for part in ("fit", "test")
    )
    export(train([fit]), tmp_path / "bundle", gate=1.2)
    test.save(tmp_path / "test.npz")
    life, page = folder / "life-b.npz", tmp_path / "page.html"
    options = "--activity", life, "--json", "--report", page
    done = myoloop("evaluate", tmp_path / "bundle", tmp_path / "test.npz", *options)
    gates, missed, false = np.transpose(
        [[*p.values()] for p in json.loads(done.stdout)["gate_curve"]]
    )
    assert gates.tolist() == [0, 0.5, 0.7, 1, 1.2, 1.4, 2]
    assert all(np.diff(missed) >= 0)
    assert false[0] > 3 * false[3] > 3 * false[-1]
    assert page.read_text().count("<circle") > 3
    alone = evaluate(tmp_path / "bundle", Recording(Signal.load(life))).metrics
    assert alone["false_commands_per_hour"] == pytest.approx(false[4])
    assert [point["false_commands_per_hour"] for point in alone["gate_curve"]] == false.tolist()


def test_labelled_gestures_are_scored_as_if_it_were_awake(trained, monday, tmp_path):
    export(model := trained("moments"), tmp_path / "plain")
    export(replace(model, wake=model.gestures[1]), tmp_path / "waking")
    plain, waking = (evaluate(tmp_path / name, monday).metrics for name in ("plain", "waking"))
    assert plain == waking


def test_a_model_of_version_1_has_no_curve(trained, monday):
    old = replace(trained("moments"), version=1)
    assert evaluate(old, monday).metrics["gate_curve"] == []
    with pytest.raises(InputError, match="has no gate"):
        evaluate(old, monday, activity=monday.signal)
