"""`myoloop bench accuracy` as a comparison of methods."""

import csv
import shutil

import numpy as np
import pytest
from scipy import stats

from myoloop_edge import Recording
from myoloop_host.bench.accuracy import jobs, resuming
from myoloop_host.bench.accuracy.episodes import Protocol
from myoloop_host.bench.accuracy.people import find_subjects
from myoloop_host.bench.accuracy.statistics import compare, holm

TURNS = (0, 90, 180)


@pytest.fixture(scope="module")
def data(record, tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    for person in range(3):
        (folder := root / f"<sim>/p{person}").mkdir(parents=True)
        for day, turn in enumerate(TURNS):
            for seed, part in enumerate(("fit", "test")):
                recording = record(2 - seed, seed=seed, person=person, day=day, turn_degrees=turn)
                recording.save(folder / f"0{day + 1}-{part}.npz")
    return root


@pytest.fixture
def bench(myoloop, data, tmp_path, monkeypatch):
    """Runs the jobs in this process, and returns what was printed and the CSV's rows."""

    def run(*arguments, folder=data):
        result = myoloop("bench", "accuracy", "--data", folder, "--csv", tmp_path / "t", *arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout, list(csv.DictReader((tmp_path / "t").read_text().splitlines()))

    monkeypatch.setattr(resuming, "run_jobs", lambda work, some, *_: map(work, some))
    return run


def scores(rows, method):
    return [float(row["adapted"]) for row in rows if row["method"] == method]


def test_statistics_agree_with_scipy_and_with_a_worked_example():
    table = np.random.default_rng(0).integers(0, 9, (12, 4)) + np.arange(4.0)
    standings, p = compare(table)
    assert p == pytest.approx(stats.friedmanchisquare(*table.T).pvalue)
    assert standings[3].cohens_dz == pytest.approx(stats.ttest_rel(*table.T[[3, 0]])[0] / 12**0.5)
    # Six tasks, in each of which the third method is best and the first is worst.
    standings, _ = compare(np.arange(1.0, 7)[:, None] * [1, 2, 3])
    assert [one.rank for one in standings] == [3, 2, 1]
    assert standings[2].wilcoxon_p == pytest.approx(2 / 2**6)
    assert standings[2].holm_p == pytest.approx(4 * stats.norm.sf(2 * 3**0.5))
    assert holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


def test_ties_and_single_tasks_have_no_statistics():
    for table in (np.ones((5, 2)), np.array([[1.0, 2.0]])):
        (_, other), p = compare(table)
        assert (p, other.wilcoxon_p, other.cohens_dz) == (None, None, None)


def test_no_protocol_trains_on_what_it_must_not(data):
    everyone = find_subjects(data, None, None)
    for episode in Protocol("people", subjects=2).episodes(everyone):
        assert {path.parent.name for path in episode.sources} == {"p0", "p1", "p2"} - {
            episode.subject
        }
    episodes = list(Protocol("others").episodes(everyone))
    assert len(episodes) == 9
    for episode in episodes:
        assert len({*episode.sources} - {episode.wearings[0].fit}) == 2


def test_the_sequential_schemes_and_the_report(bench, tmp_path):
    methods = ["none", "fine-tune", "delayed", "relabelled@td-lda"]
    arguments = ["--protocol", "sequential", "--subjects", 2, "--report", tmp_path / "page.html"]
    printed, rows = bench(*arguments, "--method", *methods)
    none, tuned, delayed, lda = (np.reshape(scores(rows, one), (2, 3)) for one in methods)
    assert np.array_equal(none[:, :2], delayed[:, :2])
    assert not np.array_equal(none[:, 2], delayed[:, 2])
    assert min(tuned.mean(), lda.min()) > 80 > delayed[:, 1:].max()
    assert "<sim>: 4 tasks, Friedman p" in printed
    assert "Wearing 1: 2 tasks" in printed
    page = (tmp_path / "page.html").read_text()
    assert "<sim>" not in page
    assert page.count("<circle") == 4 * (4 + 3)
    assert f"<td>{tuned[:, 1:].mean():.1f}</td>" in page


def test_a_use_file_is_adapted_on_and_needs_no_labels(bench, data, record, tmp_path):
    shutil.copytree(data / "<sim>/p0", folder := tmp_path / "d/set/p0")
    for name in ("01", "02"):
        Recording(record(gain=0).signal).save(folder / f"{name}-use.npz")
    arguments = ["--protocol", "sequential", "--method", "fine-tune+align"]
    _, rows = bench(*arguments, folder=tmp_path / "d")
    assert ["flat" in row["reason"] for row in rows] == [True, True, False]


def test_across_people_a_teacher_is_scored_beside_its_student(bench):
    arguments = ["--subjects", 1, "--wearings", 1, "--length", 0.01, "--width", 0.05]
    _, rows = bench("--protocol", "people", *arguments, "--method", "none", "vote", "cnn-lstm")
    assert "4 gestures found" in rows[1]["reason"]
    assert float(rows[2]["adapted_float"]) < 60 < float(rows[2]["unadapted_float"])


def test_an_interrupted_run_resumes(bench, myoloop, data, record, tmp_path, monkeypatch):
    ran, real = [], jobs.Job.run

    def counted(job):
        if len(ran) == stop:
            raise KeyboardInterrupt
        ran.append(job)
        return real(job)

    shutil.copytree(data, folder := tmp_path / "data")
    arguments = ["--method", "none", "relabelled", "--wearings", 1, "--resume", tmp_path / "kept"]
    whole = bench(*arguments[:-2], folder=folder)
    monkeypatch.setattr(jobs.Job, "run", counted)
    stop = 4
    assert myoloop("bench", "accuracy", "--data", folder, *arguments).returncode == 130
    stop = None
    assert bench(*arguments, folder=folder) == whole
    assert len(ran) == len(set(ran)) == 6
    record(seed=9).save(folder / "<sim>/p1/02-test.npz")
    bench(*arguments, folder=folder)
    assert [job.episode.subject for job in ran[6:]] == ["p1", "p1"]


def test_a_real_cluster_gives_the_same_table(myoloop, bench, data, tmp_path, monkeypatch):
    from distributed import LocalCluster

    arguments = ["--method", "none", "align", "--wearings", 1]
    expected, _ = bench(*arguments)
    monkeypatch.undo()
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
        scheduler_kwargs=scheduler,
    ) as cluster:
        address = cluster.scheduler_address
        result = myoloop("bench", "accuracy", "--data", data, "--cluster", address, *arguments)
        assert cluster.workers[0].state.executed_count == 6
    assert result.stdout == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method magic", "unknown method 'magic'"),
        ("--method dann+dann", "unknown method"),
        ("--method none@", "unknown features"),
        ("--method dann@td-lda", "does not adapt"),
        ("--method delayed", "sequential"),
        ("--length 0", "above 0"),
        ("--cluster nowhere", "not a scheduler's address"),
        ("--score float --conditions partial", "full condition"),
    ],
)
def test_bad_requests(refused, data, arguments, message):
    assert message in refused("bench", "accuracy", "--data", data, *arguments.split())
