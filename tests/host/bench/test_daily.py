import re

from myoloop_host.bench import daily
from myoloop_host.bench.tables import by_halves


def test_the_halves_are_every_other_person():
    assert by_halves([1, 10, 3, None, 5]) == "4.8 (3.0, 10.0)"


def test_one_real_person_gets_few_false_commands(shared):
    scores, losses = person = daily.score_person(shared / "data/daily/s01")
    told = scores["Brief, told to ignore life-a"]
    assert told.hits_percent >= 96
    assert told.false_an_hour <= 60
    assert told.delay_ms <= 400
    assert scores["The same with snap to wake"].hits_percent >= 88
    assert max(losses.values()) < 1
    table = "\n".join(daily.daily_tables([person]))
    assert re.search(r"next day +\| +\d+\.\d \(\d+\.\d, n/a\)", table)
