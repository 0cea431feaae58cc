"""The models that a verdict weighs, and starting values for them.

The types are r (resistant) and s (sensitive). docs/models.md explains the parameters' names.
"""

from __future__ import annotations

import dataclasses
from functools import cache

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, arms_of, has_marker
from fastbranch.model.files import preset
from fastbranch.model.model import Model
from fastbranch.model.reactions import Reaction
from fastbranch.verdict.screening import grows_faster_than_controls

# From the simplest to the fullest; each is nested in the next. The last two are presets.
NO_EFFECT = "no-drug-effect"
ONE_TYPE = "one-type"
MIXTURE = "plain-mixture"
NULL = "no-induction"
INDUCTION = "induction"
STIMULATED = "stimulated"  # one type, whose division the drug may also speed up
DISGUISED = "disguised-induction"  # the mixture, as it looks if its resistant cells were induced
NEUTRAL = "neutral-marker"  # the induction model, where the drug hurts marked cells as much

EFFECT_TIME = 1 / 36  # of the duration, as in the presets
# A drug that harms at high doses may at most double growth at low ones, which is half of the
# fastest growth on its plate. A drug that helps at the highest dose has no such limit.
_MOST_STIMULATION = 0.5
_GROWTH_OPTIONS = ("capacity", "crowding", "lag", "lag_time")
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


def hypothesis(name: str, screen: Screen) -> Model:
    """The named model, with bounds that adapt to the screen."""
    if name == STIMULATED:
        return _stimulated(screen)
    model = _nested(INDUCTION if name == NEUTRAL else name)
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


@cache
def _nested(name: str) -> Model:
    """One of the five nested models. The three simplest are cut down from the null's preset."""
    if name in (NULL, INDUCTION):
        return preset(name)
    null = preset(NULL)
    parameters = dict(null.parameters)
    if name == MIXTURE:  # the null without its transitions
        reactions = [reaction for reaction in null.reactions if not reaction.to]
        del parameters["nu_rs"], parameters["mu_sr"]
        return dataclasses.replace(
            null,
            reactions=reactions,
            parameters=parameters,
            constraints=(*null.constraints, *_ALIKE),
            name=name,
        )
    if name == ONE_TYPE:
        kept = [key for key in parameters if not key.endswith(("_r", "_rs", "_sr"))]
    else:
        kept = ["alpha_s", "beta_s", *_GROWTH_OPTIONS]
    return Model(
        types=("s",),
        reactions=[Reaction(kind, "s", drug=name == ONE_TYPE) for kind in ("division", "death")],
        parameters={key: parameters[key] for key in kept},
        likelihood="log",
        name=name,
    )


def _stimulated(screen: Screen) -> Model:
    """Two copies of s that induce each other are one type whose division the drug speeds up."""
    reactions = []
    for parent, other in (("r", "s"), ("s", "r")):
        reactions += [
            Reaction("division", parent, rate="alpha_s", drug="alpha_s"),
            Reaction("death", parent, rate="beta_s", drug="beta_s"),
            Reaction("asymmetric", parent, other, rate="nu_sr", drug="nu_s"),
        ]
    added = {name: _nested(INDUCTION).parameters[name] for name in ("nu_sr", "b_nu_s", "E_nu_s")}
    if not grows_faster_than_controls(screen):
        scales = scans.measures(screen)
        largest_b = np.exp(_MOST_STIMULATION * scales["growth"] * scales["duration"] * EFFECT_TIME)
        _, preset_limit = added["b_nu_s"]
        added["b_nu_s"] = (1.0, min(float(largest_b), preset_limit))
    return Model(
        types=("r", "s"),
        reactions=reactions,
        parameters={**_nested(ONE_TYPE).parameters, **added},
        start={"s": 1},
        likelihood="log",
        name=STIMULATED,
    )


def disguised(mixture: dict[str, float]) -> Model:
    """The fitted mixture, with the switching that totals show if all its r cells were induced.

    The share p then stands for sensitive cells that the drug will switch. Until it does, they grow
    as s does, which looks like spontaneous switching at the rate p (alpha_s - alpha_r) / (1 - p).
    That is held to the lead of s itself, which it reaches at p = 1/2.
    """
    share = mixture["p_r"]
    lead = max(mixture["alpha_s"] - mixture["alpha_r"], 0.0)
    null = _nested(NULL).with_parameters(nu_rs=0, mu_sr=share * lead / max(1 - share, share))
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
