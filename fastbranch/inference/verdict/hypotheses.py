"""The models that a verdict weighs.

Every bound is a multiple of the screen's own duration, doses or counts, so units do not matter.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fastbranch.inference.verdict.curves import growth_by_dose
from fastbranch.model.model import Model
from fastbranch.model.reactions import Reaction
from fastbranch.screen import Screen

# From the simplest to the fullest; each is nested in the next.
NO_EFFECT, ONE_TYPE, MIXTURE, NULL, INDUCTION = NAMES = (
    "no-drug-effect",
    "one-type",
    "plain-mixture",
    "no-induction",
    "induction",
)
STIMULATED = "stimulated"  # one type, which the drug may also help to grow
_TICKS = 36  # a screen lasts this many of the model's units of time, as the paper's do hours


def hypothesis(name: str, screen: Screen, pooled: bool = False, room: float = 1.0) -> Model:
    """The named model for a screen with no missing counts. `room` widens its bounds."""
    if name == STIMULATED:
        return _stimulated(hypothesis(INDUCTION, screen, pooled, room))
    rank, tick = NAMES.index(name), float(screen.time.max()) / _TICKS
    doses, typical = screen.doses[screen.doses > 0], _typical(screen)
    types, rate = "rs" if rank >= NAMES.index(MIXTURE) else "s", room / tick
    rounding = 0.3 if screen.measure == "count" else typical / 1e4
    parameters: dict[str, Any] = {"p_r": (0, 1)} if "r" in types else {}
    reactions = []
    for t in types:
        reactions += [Reaction("division", t), Reaction("death", t, drug=name != NO_EFFECT)]
        parameters |= {f"alpha_{t}": (0, 1.5 * rate), f"beta_{t}": (0, 1.5 * rate)}
        if name != NO_EFFECT:
            parameters[f"b_beta_{t}"] = (0.2 / room, 1)
            parameters[f"E_beta_{t}"] = (doses[0] / (10 * room), doses[-1] * 10 * room)
            parameters[f"m_beta_{t}"] = (0.4 / room, 6 * room)
    if name == MIXTURE:
        parameters |= {"alpha_r": "alpha_s", "beta_r": "beta_s"}
    if rank >= NAMES.index(NULL):
        reactions += [Reaction("asymmetric", "r", "s")]
        reactions += [Reaction("asymmetric", "s", "r", drug=name == INDUCTION)]
        parameters |= {"nu_rs": (0, rate), "nu_sr": (0, 0.3 * rate)}
    if name == INDUCTION:
        parameters |= {"b_nu_s": (1, 1 + 1.5 * room), "E_nu_s": (doses[0] / 2, doses[-1] * 2)}
    if name != NO_EFFECT:
        parameters["k"] = (0.2 / (tick * room), 1.5 * rate)
        parameters["t0"] = (-6 * tick, min(15 * room, _TICKS) * tick)
    parameters |= {
        "c": (rounding, rounding + room * typical / 2),
        "cv": (0, 0.5 * room),
        "cv_first": (0, 0.5 * room),
        "sd_dose": (0, 0.03 * rate),
        "drift1": (-0.01 * rate / tick, 0.01 * rate / tick),
        "drift2": (-3e-4 * rate / tick**2, 3e-4 * rate / tick**2),
    }
    if not pooled:
        parameters["sd_well"] = (0, 0.03 * rate)
    elif screen.measure == "count":  # a dose's curve may wander more than its cells explain
        parameters["scale"] = (0.01 / room, 1)
    model = Model(
        tuple(types), reactions, parameters, start="estimated", effect_time=tick, name=name
    )
    ordered = [f"{letter}_beta_r >= {letter}_beta_s" for letter in "bEm"]
    return dataclasses.replace(model, constraints=ordered) if "r" in types else model


def _stimulated(full: Model) -> Model:
    """Two copies of s that induce each other are one type whose division the drug speeds up."""
    reactions = []
    for t, other in ("rs", "sr"):
        reactions += [
            Reaction("division", t, rate="alpha_s"),
            Reaction("death", t, rate="beta_s", drug="beta_s"),
            Reaction("asymmetric", t, other, rate="nu_sr", drug="nu_s"),
        ]
    own = {name: spec for name, spec in full.parameters.items() if not name.endswith(("_r", "_rs"))}
    return dataclasses.replace(
        full,
        reactions=reactions,
        parameters=own | {"nu_sr": 0},
        start={"s": 1},
        constraints=(),
        name=STIMULATED,
    )


def guess(screen: Screen, rng: np.random.Generator) -> dict[str, float]:
    """Random values for any of the models, with growth and killing of the size that is seen."""
    tick, typical = screen.time.max() / _TICKS, _typical(screen)
    growth, doses = growth_by_dose(screen) * tick, np.log(screen.doses[screen.doses > 0])
    kill = max(growth[0] - growth.min(), 0.005)
    share, slope = rng.uniform(0.02, 0.7), rng.uniform(0.8, 2)
    turnover, back = 10 ** rng.uniform(-2, -0.3), rng.choice([0.002, rng.uniform(0, 0.3)])
    potency = np.exp(rng.uniform(doses[len(doses) // 4], doses[-1]))
    rates = {
        "beta_r": turnover,
        "alpha_r": turnover + growth[0] * rng.uniform(0.5, 1),
        "beta_s": turnover,
        "alpha_s": turnover + growth[0] - back * share,
        "nu_rs": back,
        "nu_sr": 0.002,
        "k": rng.uniform(0.3, 1),
        "sd_well": 0.003,
        "sd_dose": 0.003,
    }
    return {name: value / tick for name, value in rates.items()} | {
        "p_r": share,
        "b_beta_s": np.exp(-kill * rng.uniform(1, 4)),
        "b_beta_r": np.exp(-kill * rng.uniform(0, 0.5)),
        "E_beta_s": potency,
        "E_beta_r": potency * rng.uniform(1, 5),
        "m_beta_s": slope,
        "m_beta_r": 1.2 * slope,
        "b_nu_s": 1 + rng.uniform(0.01, 0.15),
        "E_nu_s": potency * rng.uniform(0.5, 2),
        "t0": rng.uniform(-3, 8) * tick,
        "c": typical / 100,
        "cv": 0.04,
        "cv_first": 0.04,
        "n0": float(np.median(screen.count[screen.time == screen.time.min()])),
        "scale": 1.0 if screen.measure == "count" else 2000 / typical,
    }


def _typical(screen: Screen) -> float:
    return float(np.median(screen.count[screen.count > 0]))
