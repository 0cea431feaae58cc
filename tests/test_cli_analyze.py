import json

import pandas as pd
import pytest
from reporting import AWKWARD, induced, too_small, variant
from scipy.stats import false_discovery_control

import fastbranch as fb
from fastbranch.api import analyze as verdict
from fastbranch.report import figures
from fastbranch.storage import folder
from fastbranch.storage.documents import document
from fastbranch.verdict.ranking import RankedScreen, rank

OUTCOMES = [("induced", 1e-6), ("induced", 0.04), ("not-detected", 0.5), ("inconclusive", 1e-9)]


@pytest.fixture
def canned(monkeypatch):
    """Give each awkward name its outcome without fitting. The names after those fail."""
    outcomes, calls, ready = dict(zip(AWKWARD, OUTCOMES, strict=False)), [], induced()

    def analyze(screen, *args, **options):
        calls.append(screen.name)
        return ready if screen.name == "simulated" else variant(screen.name, *outcomes[screen.name])

    monkeypatch.setattr(verdict, "analyze", analyze)
    return calls


@pytest.fixture
def blank_pictures(monkeypatch):
    monkeypatch.setattr(figures, "picture", lambda *args, **options: b"png")


@pytest.fixture
def plate(tmp_path):
    frame = fb.example("ags").to_frame()
    pd.concat(frame.assign(drug=name) for name in AWKWARD).to_csv(tmp_path / "p.csv", index=False)
    return tmp_path / "p.csv"


def test_one_screen(cli, canned, tmp_path):
    run = cli("analyze", "--example", "simulated", "-o", tmp_path)
    assert (run.status, run.out.splitlines()[0]) == (0, induced().summary[0])
    assert fb.load(tmp_path).p_value == induced().p_value
    assert len(pd.read_csv(tmp_path / "fitted_counts.csv")) == induced().screen.observations
    pictures = list(tmp_path.glob("figures/*.png"))
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == len(pictures) == 9
    again = cli("analyze", "--example", "simulated", "-o", tmp_path)
    assert (again.status, again.out, canned) == (2, "", ["simulated"])
    found = json.loads(cli("analyze", "--example", "simulated", "--json").out)
    assert found.keys() >= {"verdict", "p_value", "models", "warnings"}


def test_a_screen_that_allows_no_test_still_gets_a_report(cli, tmp_path):
    too_small("").to_frame().to_csv(tmp_path / "small.csv", index=False)
    run = cli("analyze", tmp_path / "small.csv", "--json", "-o", tmp_path)
    assert (json.loads(run.out)["verdict"], json.loads(run.out)["p_value"]) == (
        "inconclusive",
        None,
    )
    assert "No model was fitted" in (tmp_path / "report.html").read_text("utf-8")
    assert "holds no fit" in cli("predict", tmp_path).err


def test_many_screens_with_awkward_names(cli, canned, blank_pictures, plate, tmp_path):
    run = cli("analyze", plate, "--jobs", 1, "-o", out := tmp_path / "out")  # workers see no mock
    assert run.status == 0
    assert all(name in run.out for name in AWKWARD)
    assert "induced alone, but not after FDR control" in run.out
    assert {p.name for p in tmp_path.iterdir()} == {"out", "p.csv"}
    saved = json.loads((out / "result.json").read_text())["screens"]
    assert [s["discovery"] for s in saved] == [True] + [False] * 5
    assert [bool(s["error"]) for s in saved] == [False] * 4 + [True] * 2
    assert [fb.load(out / s["folder"]).screen.name for s in saved[:4]] == AWKWARD[:4]
    assert pd.read_csv(out / "summary.csv")["screen"][1] == "'=1+1"
    printed = json.loads(cli("analyze", plate, "--jobs", 1, "--json").out)["screens"]
    assert [s["q_value"] for s in printed] == [s["q_value"] for s in saved]
    assert all(s.keys() >= {"verdict", "p_value", "models", "warnings"} for s in printed)

    (out / "notes.txt").write_text("mine")
    assert cli("analyze", "--example", "simulated", "-o", out, "--force").status == 0
    assert not {"screens", "summary.csv"} & {p.name for p in out.iterdir()}
    assert (out / "notes.txt").read_text() == "mine"


def test_a_write_failure_still_prints_the_verdict(
    cli, canned, blank_pictures, tmp_path, monkeypatch
):
    def full(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(folder, "write_atomically", full)
    run = cli("analyze", "--example", "simulated", "-o", tmp_path)
    assert (run.status, run.out.splitlines()[0]) == (2, induced().summary[0])
    assert "No space left" in run.err


def test_q_values_count_an_inconclusive_test_as_one():
    outcomes = [*OUTCOMES, ("induced", 0.011), ("induced", 0.01), ("inconclusive", None)]
    entries = [
        RankedScreen(str(i), variant(str(i), *outcome)) for i, outcome in enumerate(outcomes)
    ]
    ranked = rank(entries, 0).screens
    expected = false_discovery_control([1e-6, 0.01, 0.011, 0.04, 0.5, 1])[:5]
    assert [entry.q_value for entry in ranked] == pytest.approx([*expected, None, None])
    assert [entry.discovery for entry in ranked] == [True] * 3 + [False] * 4


def test_workers_and_order_do_not_change_the_result():
    screens = [too_small("ags"), fb.example("simulated")]
    ranking = fb.analyze_many(screens, rng=0, n_jobs=2)
    assert ranking.to_frame()["screen"].tolist() == ["simulated", "ags"]
    assert document(ranking.screens[0].analysis) == document(induced())


def test_a_dask_cluster_gives_the_same_ranking():
    distributed = pytest.importorskip("distributed")
    screens = [too_small(name) for name in "bca"]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        remote = fb.analyze_many(screens, rng=0, scheduler=cluster.scheduler_address)
    assert repr(remote) == repr(fb.analyze_many(screens[::-1], rng=0))


@pytest.mark.parametrize("bad", [[], "plate.csv", None])
def test_analyze_many_needs_screens(bad):
    with pytest.raises(fb.InputError, match="list of one or more screens"):
        fb.analyze_many(bad)
