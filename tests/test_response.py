"""DIP rates, GR values and their curves, against closed forms."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastbranch as fb
from fastbranch.data.response import responses
from fastbranch.data.response_curve import curve
from fastbranch.data.screen import changed_screen, well_of_rows
from fastbranch.report import response

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DOSES = np.r_[0, 10 / 3.0 ** np.arange(6, -1, -1)]
TIMES = np.arange(0, 97, 8.0)
CONTROL = 0.04  # doublings an hour


def rate(dose):
    return CONTROL - 0.06 * dose**1.5 / (dose**1.5 + 0.4**1.5)


def true_gr(dose):
    return 2 ** (rate(dose) / CONTROL) - 1


def plate(doublings=lambda dose, time: rate(dose) * time, doses=DOSES, times=TIMES, wells=3):
    """Without noise, but each replicate is seeded with its own number of cells."""
    dose, well, time = (x.ravel() for x in np.meshgrid(doses, range(wells), times, indexing="ij"))
    count = (1000 + 100 * well) * 2 ** doublings(dose, time)
    return fb.Screen(dose, well, time, count, dose_unit="µM", time_unit="h")


def harvested(screen):
    """An end-point assay, with only controls at time 0."""
    rows = (screen.time > 0) | (screen.dose == 0)
    return changed_screen(screen, rows, replicate=np.arange(rows.sum()))


def frame(screen):
    return pd.read_csv(io.StringIO(response.table(screen)))


def with_gaps(screen):
    gaps = (screen.replicate == 0) & np.isin(screen.time, [0, 56, 96])
    return changed_screen(screen, count=np.where(gaps, np.nan, screen.count))


@pytest.mark.parametrize(
    "screen",
    [
        plate(),
        plate(wells=1),
        plate(times=TIMES[3:]),
        with_gaps(plate()),
        harvested(plate()),
        harvested(plate(times=[0, 72])),
        changed_screen(plate(), count=plate().count / 1000),
        changed_screen(plate(), count=plate().count / 200, measure="confluence"),
    ],
)
def test_exponential_growth_gives_the_exact_values(screen):
    found = frame(screen)
    assert found.dip_rate.to_numpy() == pytest.approx(rate(DOSES))
    assert found.gr.to_numpy() == pytest.approx(true_gr(DOSES))
    assert found.gr_low.isna().all() == found.dip_rate_low.isna().all() == (screen.wells == 8)
    assert curve(screen, "dip_rate")[:4] == pytest.approx((CONTROL, -0.02, 1.5, 0.4), rel=1e-5)
    assert "schedule" not in found


def test_a_hill_curve_of_gr_values_is_recovered():
    screen = plate(lambda dose, time: CONTROL * time * np.log2(2 - 1.5 * dose / (dose + 0.2)))
    fit = curve(screen, "gr")
    assert fit[:4] == pytest.approx((1, -0.5, 1, 0.2), rel=1e-5)
    assert fit.half_effect_dose == pytest.approx((0.2, 0.2, 0.2), rel=0.03)
    assert "GR value is 0.2 µM" in response.section(screen).text()
    row = pd.read_csv(io.StringIO(response.curves_table(screen))).iloc[1]
    assert (row.measure, row.half_effect_dose, row.determined) == ("gr", pytest.approx(0.2), True)


def test_the_dip_rate_leaves_out_a_delay_and_gr_does_not():
    found = frame(plate(lambda d, t: CONTROL * t + (rate(d) - CONTROL) * np.maximum(t - 24, 0)))
    assert found.dip_rate.to_numpy() == pytest.approx(rate(DOSES))
    assert found.gr.to_numpy() == pytest.approx(2 ** (0.25 + 0.75 * rate(DOSES) / CONTROL) - 1)
    assert found.iloc[-1].filter(regex="from|_to").tolist() == [48, 96, 0, 96]


def test_windows_end_where_wells_are_full():
    found = frame(plate(lambda dose, time: np.minimum(rate(dose) * time, CONTROL * 48 + dose / 9)))
    assert found.gr.to_numpy() == pytest.approx(true_gr(DOSES))
    assert found.dip_rate.to_numpy() == pytest.approx(rate(DOSES))
    assert (found.gr_to[0], found.dip_rate_to[0], found.dip_rate_to[7]) == (48, 48, 96)


def test_windows_begin_when_the_drug_is_added():
    screen = plate(lambda d, t: CONTROL * t + (rate(d) - CONTROL) * np.maximum(t - 24, 0))
    found = frame(changed_screen(screen, schedule="24:1"))
    assert found.gr.to_numpy() == pytest.approx(true_gr(DOSES))
    assert set(found.gr_from) == {24}


def test_wells_that_die_out():
    screen = plate(lambda dose, time: np.where(dose == 10, -0.2, rate(dose)) * time)
    last = frame(changed_screen(screen, count=screen.count.round())).iloc[-1]
    assert (last.gr, last.dip_rate) == (-1, pytest.approx(-0.2, rel=0.02))
    assert np.isnan(last.gr_low)


def test_only_the_usual_schedule_makes_the_curve():
    first, second = plate(), plate(lambda dose, time: CONTROL * time, doses=[10])
    both = pd.concat([first.to_frame().assign(on="0:1"), second.to_frame().assign(on="0:1,24:0")])
    screen = fb.Screen(both.dose, both.replicate, both.time, both["count"], schedule=list(both.on))
    found = frame(screen)
    assert found.schedule.tolist()[-2:] == ["0:1", "0:1,24:0"]
    assert found.gr.tolist()[-2:] == pytest.approx([true_gr(10), 1])
    assert curve(screen, "dip_rate").half_effect_dose.value == pytest.approx(0.4)
    assert "withdrawn" in response.section(screen).text()
    assert response.gr(screen, Figure().subplots()).get_legend() is not None


@pytest.mark.parametrize(
    ("screen", "missing", "words"),
    [
        (plate(doses=DOSES[1:]), ["gr"], "no controls"),
        (plate(lambda dose, time: (rate(dose) - CONTROL) * time), ["gr"], "not seen to grow"),
        (plate(times=[72]), ["gr", "dip_rate"], "two times"),
        (plate(lambda dose, time: dose - np.inf), ["gr", "dip_rate"], "two times"),
    ],
)
def test_what_is_not_defined_is_left_empty(screen, missing, words):
    found = frame(screen)
    for measure, plot in (("gr", response.gr), ("dip_rate", response.dip_rate)):
        assert found.filter(like=measure).isna().all(axis=None) == (measure in missing)
        title = plot(screen, Figure().subplots()).get_title("left")
        assert ("give no" in title) == (measure in missing)
    assert words in response.section(screen).text()


@pytest.mark.parametrize(
    "screen",
    [plate(doses=DOSES / 50), plate(doses=DOSES[:4]), plate(lambda dose, time: CONTROL * time)],
)
def test_doses_that_do_not_bracket_it_give_no_half_effect_dose(screen):
    assert pd.read_csv(io.StringIO(response.curves_table(screen))).half_effect_dose.isna().all()
    assert response.section(screen).text().count("not determined") == 2


@pytest.mark.parametrize("design", [lambda screen: screen, harvested])
def test_intervals_hold_the_truth_about_95_times_in_100(design):
    rng, held = np.random.default_rng(0), []
    screen = design(plate(doses=[0, 0.2, 3], times=[0, 24, 48, 72], wells=4))
    expected = 1000 * 2 ** (rate(screen.dose) * screen.time)
    for _ in range(150):
        seeding = rng.lognormal(0, 0.1, screen.wells)[well_of_rows(screen)]
        noisy = changed_screen(screen, count=rng.normal(1, 0.05, len(seeding)) * seeding * expected)
        for arm, dip, _, gr, _ in responses(noisy)[1:]:
            held.append([dip.low < rate(arm.dose) < dip.high, gr.low < true_gr(arm.dose) < gr.high])
    assert np.mean(held, axis=0) == pytest.approx(0.955, abs=0.035)
