import dataclasses
import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from reporting import AWKWARD, induced, relabelled, variant

import fastbranch as fb
from fastbranch.data.screen import changed_screen, well_of_rows
from fastbranch.report.names import PICTURES

OF_A_FIT = ["counts", "dose_response", "share_by_dose", "share_by_time", "residuals", "waterfall"]


def draw(name, *args, **options):
    ax = Figure().add_subplot()
    assert getattr(fb.plot, name)(*args, ax=ax, **options) is ax
    return ax


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def points(ax, marker="o"):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


@pytest.mark.parametrize("name", OF_A_FIT)
def test_an_unsound_fit_is_marked_on_every_plot(name):
    failed = dataclasses.replace(induced().fit, converged=False)
    assert "not reliable" in draw(name, failed).get_title("left")
    assert "not reliable" in draw(name, variant("", "inconclusive", 0.5)).get_title("left")
    assert "not reliable" not in draw(name, induced()).get_title("left")


@pytest.mark.parametrize("name", ["share_by_time", "share_by_dose"])
def test_shares_that_assume_no_induction_say_so(name):
    undecided = dataclasses.replace(induced(), finding="selected-or-induced")
    assert "not ruled out" in draw(name, undecided).get_title("left")
    assert "not ruled out" not in draw(name, induced()).get_title("left")


def test_the_waterfall_shows_every_model_of_an_analysis():
    three = dataclasses.replace(induced(), models=[*induced().models, induced().fit])
    lengths = [len(line.get_xdata()) for line in draw("waterfall", three).lines]
    assert lengths == [len(fit.start_nlls) for fit in three.models]


def test_a_bare_screen_shows_zeros_and_skips_missing_counts():
    screen = fb.Screen([0] * 3 + [1] * 3, [1] * 6, [0, 1, 2] * 2, [50, np.nan, 90, 50, 9, 0])
    ax = draw("counts", screen)
    assert sorted(points(ax)[:, 1]) == [0, 9, 50, 50, 90]
    assert ax.get_ylim()[0] < 0 < 90 < ax.get_ylim()[1]


def test_curves_start_from_the_wells_own_late_first_counts():
    fit = fb.fit(fb.preset("free-initial"), fb.example("simulated"), starts=2, rng=0)
    late = changed_screen(fit.screen, count=np.where(fit.screen.time < 8, np.nan, fit.screen.count))
    first = late.count[(late.dose == 8) & (late.time == 8)]
    ax = draw("counts", dataclasses.replace(fit, screen=late), doses=[8])
    assert curve(ax, "8")[0] == pytest.approx([8, first.mean()])


def test_curves_of_log_counts_lie_at_the_level_of_all_their_counts():
    fit = induced().fit
    late = changed_screen(fit.screen, count=np.where(fit.screen.time < 8, np.nan, fit.screen.count))
    line = curve(draw("counts", dataclasses.replace(fit, screen=late), doses=[8]), "8")
    own = (late.dose == 8) & (late.time >= 8)
    errors = np.log(late.count[own]) - np.interp(late.time[own], line[:, 0], np.log(line[:, 1]))
    assert (line[0, 0], errors.mean()) == pytest.approx((8, 0), abs=1e-3)


def test_an_end_point_screen_starts_from_the_fitted_seeding():
    fit = induced().fit
    screen = changed_screen(fit.screen, replicate=np.arange(len(fit.screen.count)))
    model, params = fit.model.with_parameters(n0=900), fit.params | {"n0": 900.0}
    ax = draw("counts", dataclasses.replace(fit, screen=screen, model=model, params=params))
    assert curve(ax, "8")[0] == pytest.approx([0, 900])


def test_counts_that_were_left_out_are_crosses():
    whole = induced()
    kept = changed_screen(whole.screen, well_of_rows(whole.screen) != 3)
    models = [dataclasses.replace(m, screen=kept) for m in whole.models]
    crosses = points(draw("counts", dataclasses.replace(whole, models=models)), "x")
    assert crosses[:, 1].tolist() == whole.screen.count[well_of_rows(whole.screen) == 3].tolist()


def test_curves_end_at_the_reported_estimates():
    analysis = induced()
    share, rate = (analysis.estimates[key].value for key in ("final_share", "induction_rate"))
    # The solver's steps end at the times that are asked for, so the last digits depend on them.
    assert curve(draw("share_by_time", analysis), "8")[-1] == pytest.approx([60, share], rel=1e-3)
    assert curve(draw("share_by_dose", analysis), "60")[-1] == pytest.approx([8, share], rel=1e-3)
    ax = draw("dose_response", analysis, effect="nu_s")
    born = curve(ax, "sensitive → resistant, by division")[-1]
    switched = curve(
        draw("dose_response", analysis, effect="mu_s"), "sensitive → resistant, by switching"
    )[-1]
    assert (born[0], born[1] + switched[1]) == pytest.approx((8, rate))
    assert points(draw("residuals", analysis))[:, 1].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("text", AWKWARD)
def test_names_and_units_stay_literal(text):
    ax = draw("counts", relabelled(induced(), name=text, dose_unit=text, time_unit=text))
    ax.figure.savefig(io.BytesIO(), dpi=20)  # mathtext would fail here
    assert ax.get_title("left") == text
    assert ax.get_legend().get_title().get_text() == f"Dose ({text})"


def test_plots_refuse_what_they_cannot_show():
    for name, args in [("profile", (induced(), "c")), ("residuals", (induced().screen,))]:
        with pytest.raises(fb.InputError, match="needs"):
            draw(name, *args)
    with pytest.raises(fb.InputError, match="unknown effect"):
        draw("dose_response", induced(), effect="x")


def test_files_need_no_pyplot_and_plots_without_axes_use_it(tmp_path):
    script = """
import sys, fastbranch as fb, fastbranch.plot, fastbranch.report.output
from fastbranch.report.figures import picture
picture([lambda ax: fb.plot.counts(fb.example("ags"), ax)])
assert "matplotlib.pyplot" not in sys.modules
import matplotlib; matplotlib.use("agg")
assert fb.plot.counts(fb.example("ags")) is sys.modules["matplotlib.pyplot"].gca()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_fit_and_inspect_write_plots(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(
        Figure, "savefig", lambda self, file, format, **_: file.write(format.encode())
    )
    fb.example("ags").to_frame().query("dose < 1").to_csv(file := tmp_path / "a.csv", index=False)
    folder, picture = tmp_path / "plots", tmp_path / "a.pdf"
    command = ["fit", file, "--model", "ags-Ia", "--intervals", "profile", "--plots", folder]
    assert cli(*command).status == 0
    assert {"counts", "profiles"} <= {p.stem for p in folder.glob("*.png")} <= set(PICTURES)
    assert cli(*command).status == 2
    assert cli("inspect", file, "--plot", picture).status == 0
    assert picture.read_bytes() == b"pdf"
    assert "--force" in cli("inspect", file, "--plot", picture).err
    assert ".png" in cli("inspect", file, "--plot", tmp_path / "a.doc").err
