import json
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_host import evaluate, train
from myoloop_host.evaluation.fitness import compare, judge, judge_confusion

GESTURES = ("rest", "fist", "open")


@pytest.mark.parametrize(
    ("confusion", "grade", "words"),
    [
        ([[100, 0, 0], [0, 97, 3], [0, 0, 100]], "fit", "“fist”, at 97%"),
        ([[100, 0, 0], [0, 1000, 0], [1, 200, 799]], "doubtful", "“open”, at 79%"),
        ([[85, 15, 0], [0, 85, 15], [0, 16, 84]], "doubtful", "Record “open” again"),
        ([[100, 0, 0], [10, 45, 45], [0, 0, 100]], "unfit", "most often taken for “open”"),
        ([[70, 30, 0], [0, 100, 0], [0, 0, 100]], "unfit", "“rest”, at 70%"),
        ([[26, 74, 0], [0, 26, 74], [74, 0, 26]], "unfit", "check how the band sits"),
    ],
)
def test_the_grade_and_the_advice_follow_the_mean_and_the_weakest(confusion, grade, words):
    fitness = judge_confusion(confusion, GESTURES)
    assert fitness.grade == grade
    assert words in " ".join(fitness.findings)


def test_a_comparison_names_the_better_model_and_what_it_loses():
    old = judge_confusion([[100, 0, 0], [60, 40, 0], [0, 0, 100]], GESTURES)
    new = judge_confusion([[100, 0, 0], [0, 100, 0], [0, 15, 85]], GESTURES)
    words = compare({"old": old, "new": new})
    assert words.startswith("“new” does better than “old”")
    assert words.endswith("“old” is better at “open”: 100% against 85%.")
    assert "about as well" in compare({"new": new, "twin": new})


def test_a_model_is_not_fit_if_it_does_not_act_or_is_partly_tested(trained):
    model = trained("moments")
    evaluation = evaluate(model, Wearing().record(1, 2.0, seed=5))
    assert judge(evaluation).grade == "fit"
    fist = evaluation.gestures.index("fist")
    timid = replace(evaluation, decided=np.where(evaluation.truth == fist, -1, evaluation.decided))
    assert judge(timid).grade == "doubtful"
    assert "acts on it only 0%" in judge(timid).findings[-1]
    jumpy = replace(evaluation, metrics={**evaluation.metrics, "false_activations": 9})
    assert judge(jumpy).findings[-1].endswith("of rest, it acted unasked 9 times.")
    partial = judge(evaluate(model, Wearing().record(1, 2.0, 5, GESTURES)))
    assert partial.grade == "unknown"
    assert "“ulnar”" in partial.findings[-1]


def test_brief_gestures_are_judged_by_takes_and_false_commands(brief_model, flicks):
    evaluation = evaluate(brief_model, flicks(3, seed=9))
    assert judge(evaluation).grade == "fit"
    jumpy = replace(evaluation, metrics={**evaluation.metrics, "false_commands": 5})
    assert judge(jumpy).grade == "doubtful"
    assert judge(evaluate(brief_model, Recording(Wearing().go_about(6)))).grade == "unknown"


def test_evaluate_compares_two_models(myoloop, refused, trained, brief_model, flicks, tmp_path):
    turned = Wearing(turn_degrees=90)
    old, new, test = (tmp_path / name for name in ("old.model", "new.model", "test.npz"))
    trained("moments").save(old)
    train([turned.record(2, 1.5)]).save(new)
    turned.record(1, 2.0, seed=5).save(test)
    result = myoloop("evaluate", old, test, "--compare", new, "--report", tmp_path / "page.html")
    assert "old.model: not fit to use" in result.stdout
    assert "new.model: fit to use" in result.stdout
    headline = (tmp_path / "page.html").read_text().partition("The figures")[0]
    assert "“new.model” does better than “old.model”" in headline
    assert "Not fit to use</h2>" in headline
    metrics = json.loads(myoloop("evaluate", old, test, "--compare", new, "--json").stdout)
    assert metrics["compared"]["accuracy"] > 0.9 > metrics["accuracy"]
    brief_model.save(new)
    flicks(1).save(test)
    assert "cannot be compared" in refused("evaluate", old, test, "--compare", new)
