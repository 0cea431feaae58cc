"""The models that a verdict weighs, and starting values for them.

The types are r (resistant) and s (sensitive). docs/models.md explains the parameters' names.
"""

from __future__ import annotations

import dataclasses
from functools import cache

import numpy as np

from fastbranch.data import scans
from fastbranch.data.plates import plate_of_wells
from fastbranch.data.screen import Screen, arms_of, has_marker
from fastbranch.model.files import preset
from fastbranch.model.model import Model
from fastbranch.model.reactions import Reaction
from fastbranch.verdict.drops import sudden_drops

# From the simplest to the fullest; each is nested in the next. The last two are presets.
NO_EFFECT = "no-drug-effect"
ONE_TYPE = "one-type"
MIXTURE = "plain-mixture"
NULL = "selection"
INDUCTION = "induction"
UNTOUCHED = "untouched-share"  # one type, and a share of like cells that the drug does not touch
DISGUISED = "disguised-induction"  # the mixture, as it looks if its resistant cells were induced
NEUTRAL = "neutral-marker"  # the induction model, where the drug hurts marked cells as much

EFFECT_TIME = 1 / 36  # of the duration, as in the presets
# What the null's preset has for the sake of the rivals in `table.py`. One plain type lacks it.
_OF_RIVALS = ("k_decay", "lag_drug", "wash", "wash_drug")
_OF_THE_DRUG = ("b_", "E_", "m_", "k", "t0", "effect_time")  # how those names begin
# Dead cells stay countable for between the whole screen and a fortieth of it.
_OF_DEAD_CELLS = {"p_dead": 0, "beta_dead": ("1 / duration", "40 / duration"), "debris": (0, 0.5)}
# The mixture gives the starting share. A type that may grow at any rate could start at any share,
# so r is taken to divide within a half of the rate of s.
_ALIKE = ("alpha_r >= 0.5*alpha_s", "alpha_r <= 1.5*alpha_s")
# A marker's errors, where not stated. Missed cells would pass for induction, so many are allowed.
# Many false positives would let a fit deny that any marked cell was resistant at the start.
MARKER_ERRORS = {"false_positive": (0.0, 0.05), "false_negative": (0.0, 0.25)}
# A marker shows induction that is as steep and as fast as killing, which totals cannot. At b = 1.5,
# cells switch a third as fast as the fastest killing that the presets allow.
_INDUCTION_SEEN_BY_MARKER = {"b_mu_s": (1, 1.5), "m_nu_s": (0.5, 5), "m_mu_s": "m_nu_s"}
_NO_STEEPER = "m_nu_s <= m_beta_s"  # or induction could bend the curves of any single dose


@scans.remembered
def _preset_for(screen: Screen, name: str) -> Model:
    """The null or the induction model, less what this screen gives no occasion for."""
    arms, end = arms_of(screen), scans.last_count(screen)
    has_washout = scans.shows_washout(screen)
    model = _preset(f"{'memory' if has_washout else 'plate'}-{name}")
    washes = [(drop.before + drop.after) / 2 for drop in sudden_drops(screen)]
    unused: list[str] = [] if plate_of_wells(screen).any() else ["sd_plate"]
    if not (washes or any(0 < time < end for arm in arms for time, _ in arm.schedule.steps)):
        unused += ["wash", "wash_drug"]
    parameters = {key: spec for key, spec in model.parameters.items() if key not in unused}
    return dataclasses.replace(model, parameters=parameters, washes=washes)


_preset = cache(preset)


def hypothesis(name: str, screen: Screen) -> Model:
    """The named model, with bounds that adapt to the screen."""
    return _hypothesis(screen, name)


@scans.remembered
def _hypothesis(screen: Screen, name: str) -> Model:
    if name in (INDUCTION, NEUTRAL):
        model = _preset_for(screen, INDUCTION)
    else:
        model = _cut_down(_preset_for(screen, NULL), name)
    if has_marker(screen) and name in (INDUCTION, NEUTRAL):
        model = model.with_parameters(**_INDUCTION_SEEN_BY_MARKER)
        model = dataclasses.replace(model, constraints=(*model.constraints, _NO_STEEPER))
    if screen.resistant_fraction is not None:
        unknown = {key: ends for key, ends in MARKER_ERRORS.items() if getattr(screen, key) is None}
        model = model.with_parameters(**unknown)
    return _neutral(model) if name == NEUTRAL else model


def _neutral(induction: Model) -> Model:
    """The model with the dose responses of r tied to those of s."""
    tied = {
        "b_beta_r": "b_beta_s",
        "b_alpha_r": "b_alpha_s",
        "E_beta_r": "E_beta_s",
        "E_alpha_r": "E_beta_s",
    }
    parameters = {**induction.parameters, **tied}
    return dataclasses.replace(
        induction, parameters=parameters, constraints=[_NO_STEEPER], name=NEUTRAL
    )


def _cut_down(null: Model, name: str) -> Model:
    """The null, or one of the simpler models that are made from it."""
    if name == NULL:
        return null
    parameters = {
        key: spec for key, spec in null.parameters.items() if key[-3:] not in ("_rs", "_sr")
    }
    if name == MIXTURE:  # the null without its transitions
        reactions = [reaction for reaction in null.reactions if not reaction.to]
        constraints = (*null.constraints, *_ALIKE)
        return dataclasses.replace(
            null, reactions=reactions, parameters=parameters, constraints=constraints, name=name
        )
    lacking = _OF_RIVALS + (_OF_THE_DRUG if name == NO_EFFECT else ())
    one_type = dataclasses.replace(
        null,
        types=("s",),
        reactions=[Reaction(kind, "s", drug=name != NO_EFFECT) for kind in ("division", "death")],
        parameters={
            key: spec
            for key, spec in parameters.items()
            if not (key.endswith("_r") or key.startswith(lacking))
        },
        start="stable",
        constraints=(),
        name=name,
    )
    if name != UNTOUCHED:
        return one_type
    untouched = Reaction("division", "r", rate="alpha_s"), Reaction("death", "r", rate="beta_s")
    return dataclasses.replace(
        one_type,
        types=("r", "s"),
        reactions=(*one_type.reactions, *untouched),
        parameters={**one_type.parameters, "p_r": (0, 1)},
        start="estimated",
    )


def with_dead_cells(model: Model) -> Model:
    """A model of two types, in which the cells that die are counted until they break up."""
    reactions = [
        dataclasses.replace(reaction, kind="remains", to="dead")
        if reaction.kind == "death"
        else reaction
        for reaction in model.reactions
    ]
    return dataclasses.replace(
        model,
        types=("r", "dead", "s"),
        reactions=(*reactions, Reaction("death", "dead")),
        parameters={**model.parameters, **_OF_DEAD_CELLS},
        traits={"dead": {"takes_room": False}},
    )


def disguised(mixture: dict[str, float], screen: Screen) -> Model:
    """The fitted mixture, with the switching that totals show if all its r cells were induced.

    The share p then stands for sensitive cells that the drug will switch. Until it does, they grow
    as s does, which looks like spontaneous switching at the rate p (alpha_s - alpha_r) / (1 - p).
    That is held to the lead of s itself, which it reaches at p = 1/2.
    """
    share = mixture["p_r"]
    lead = max(mixture["alpha_s"] - mixture["alpha_r"], 0.0)
    null = hypothesis(NULL, screen).with_parameters(
        nu_rs=0, mu_sr=share * lead / max(1 - share, share)
    )
    return dataclasses.replace(null, constraints=(*null.constraints, *_ALIKE), name=DISGUISED)


def in_proportion_to_killing(values: dict[str, float], escaping: float) -> dict[str, float]:
    """Values without induction, changed so that this part of the killed cells switch instead."""
    advantage = (values["b_beta_r"] / values["b_beta_s"]) ** escaping
    shape = {"E_nu_s": values["E_beta_s"], "m_nu_s": values["m_beta_s"]}
    return values | shape | {"b_mu_s": advantage, "b_beta_s": values["b_beta_s"] * advantage}


class Guesses:
    """Random starting values with growth and killing of the size that a screen shows.

    The ranges only need to cover the kinds of optimum that occur: searches leave them freely.
    """

    def __init__(self, screen: Screen) -> None:
        self.scales = scans.measures(screen)
        self.doses = screen.doses[screen.doses > 0]
        self.first_count = float(np.median(screen.count[screen.time == screen.time.min()]))
        growth = scans.growth_by_arm(screen)
        # The most by which a dose lowers the growth rate, and the lowest dose with half of that.
        self.killing = max(growth[0] - growth.min(), 0.2 / self.scales["duration"])
        half_killed = int(np.argmax(growth < growth[0] - self.killing / 2))
        self.potency = float(max(arms_of(screen)[half_killed].dose, self.doses[0]))

    def one_type(self, rng: np.random.Generator) -> dict[str, float]:
        """Values for the model with a single type of cell."""
        duration, growth = self.scales["duration"], self.scales["growth"]
        effect_time = duration * EFFECT_TIME
        return {
            "alpha_s": 1.2 * growth,
            "beta_s": 0.2 * growth,
            "b_beta_s": np.exp(-self.killing * effect_time * rng.uniform(0.7, 1.5)),
            "b_alpha_s": rng.uniform(0, 1),
            "E_beta_s": self.potency * rng.lognormal(0, 0.5),
            "m_beta_s": 1.3,
            "k": rng.uniform(15, 40) / duration,
            "t0": rng.uniform(0, 0.2) * duration,
            "capacity": self.scales["largest_count"] * rng.uniform(1.2, 4),
            "crowding": 1.2,
            "lag": 0.2,
            "lag_time": 0.15 * duration,
            "k_on": np.exp(rng.uniform(1, 4)) / duration,
            "k_off": np.exp(rng.uniform(-2, 4)) / duration,
            "sd_plate": 0.1 / duration,
            "n0": self.first_count,
            "cv_plate": 0.02,
            "walk_plate": 0.05 / duration**0.5,
            "wander_plate": 0.1 / duration**1.5,
        } | self._dose_noise()

    def two_types(self, one_type: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
        """Values for any fuller model. Half of the time they build on the fit of one type."""
        duration = self.scales["duration"]
        fresh = self.one_type(rng)
        values = (fresh if rng.random() < 0.5 else one_type) | self._dose_noise()
        share = 10 ** rng.uniform(-1.7, -0.2)  # 2% to 63%
        reversion = rng.choice([0.1, rng.uniform(0, 8)]) / duration
        # With a resistant type to survive it, killing may be stronger than it looks.
        b_beta_s = min(values["b_beta_s"], fresh["b_beta_s"]) ** rng.uniform(1, 3)
        return values | {
            "p_r": share,
            "alpha_r": values["alpha_s"] * rng.uniform(0.6, 1),
            "alpha_s": values["alpha_s"] - share * reversion,
            "nu_rs": reversion,
            "mu_sr": 0.05 / duration,
            "b_beta_s": b_beta_s,
            "b_beta_r": values["b_beta_s"] ** rng.uniform(0, 0.5),
            "b_alpha_r": rng.uniform(values["b_alpha_s"], 1),
            "E_beta_r": values["E_beta_s"] * rng.uniform(1, 5),
            "b_nu_s": 1 + rng.uniform(0, 0.15),
            "b_mu_s": 1 + rng.uniform(0, 0.05),
            "E_nu_s": np.exp(rng.uniform(*np.log(self.doses[[len(self.doses) // 4, -1]]))),
        }

    def _dose_noise(self) -> dict[str, float]:
        """Generous at first, so that a search can cross from one shape of curve to another."""
        duration = self.scales["duration"]
        return {
            "cv_dose": 0.03,
            "walk_dose": 0.1 / duration**0.5,
            "sd_dose": 0.1 / duration,
            "wander_dose": 0.2 / duration**1.5,
        }
