"""Random models, and slow twins that share no code with the kernels."""

import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fastbranch as fb

TRUTH = {
    "alpha_r": 0.5407,
    "beta_r": 0.5055,
    "nu_rs": 0.2929,
    "alpha_s": 0.228,
    "beta_s": 0.228,
    "b_beta_s": 0.8536,
    "E_beta_s": 0.7073,
    "b_nu_s": 1.0827,
    "E_nu_s": 1.2285,
    "c": 5.0,
}
SMALL = fb.Design([0, 0.2, 0.7, 2, 5], range(0, 37, 6), replicates=6, cells=1000)
KINDS = {  # the change in the parent's type and in the other, and what a drug does to the rate
    "division": (1, 0, "cytostatic"),
    "death": (-1, 0, "cytotoxic"),
    "remains": (-1, 1, "cytotoxic"),
    "asymmetric": (0, 1, "transition"),
    "switch": (-1, 1, "transition"),
    "generation": (-1, 2, "cytostatic"),
}
RATES = st.sampled_from([0.0, 0.1]) | st.floats(0.01, 0.3)  # zeros and ties are common


@st.composite
def models(draw, delayed=False):
    """A model with every value fixed, of one to four types and any kinds of reaction."""
    types = "abcd"[: draw(st.integers(1, 4))]
    alone = [kind for kind, (_, other, _) in KINDS.items() if not other]
    paired = [kind for kind in KINDS if kind not in alone]
    options = [(kind, t, "") for t in types for kind in alone]
    options += [(kind, t, to) for kind in paired for t in types for to in types if to != t]
    chosen = draw(st.lists(st.sampled_from(options), min_size=2, max_size=8, unique=True))
    reactions, values = [], {}
    for j, (kind, name, to) in enumerate(chosen):
        drug = delayed or draw(st.booleans())
        reactions.append(fb.Reaction(kind, name, to, rate=f"rho{j}", drug=drug and f"x{j}"))
        values[f"rho{j}"] = draw(RATES)
        if drug:
            values[f"b_x{j}"] = draw(st.floats(0.7, 1.2 if KINDS[kind][2] == "transition" else 1))
            values |= {f"E_x{j}": draw(st.floats(0.2, 3)), f"m_x{j}": draw(st.floats(0.5, 3))}
    if delayed:
        values |= {"k": draw(st.sampled_from([0.3, 1, 5])), "t0": draw(st.floats(0, 5))}
    weights = np.array([draw(st.integers(int(t == "a"), 3)) for t in types])
    start = dict(zip(types, (weights / weights.sum()).tolist(), strict=True))
    return fb.Model(tuple(types), reactions, values, start=start)


@st.composite
def schedules(draw, end):
    """One to four steps before `end`: washouts, feedings, other levels and late additions."""
    times = sorted(draw(st.sets(st.integers(0, 7), min_size=1, max_size=4)))
    levels = [1, *(draw(st.sampled_from([0, 0, 0.3, 1])) for _ in times[1:])]
    return fb.Schedule(zip(np.array(times) * end / 8, levels, strict=True))


def reactions_at(model, dose, t):
    """(parent, change, rate) for each reaction, from the definitions of the drug effects."""
    p, index = model.parameters, model.types.index
    for reaction in model.reactions:
        change = np.zeros(len(model.types))
        change[index(reaction.type)], other, effect = KINDS[reaction.kind]
        change[index(reaction.to or reaction.type)] += other
        rate = p[reaction.rate]
        if reaction.drug and dose > 0:
            b, e, m = (p.get(f"{letter}_{reaction.drug}", 1) for letter in "bEm")
            if "k" in p:
                b = 1 + (b - 1) / (1 + np.exp(p["k"] * (p["t0"] - t)))
            h = b + (1 - b) / (1 + (dose / e) ** m)
            if effect == "cytostatic":
                rate *= h
            else:
                rate = max(0, rate + (-1 if effect == "cytotoxic" else 1) * np.log(h))
        yield index(reaction.type), change, rate


def ode_moments(model, dose, time, level=lambda t: 1):
    """The mean and covariance by type for each starting cell, from their differential equations."""
    k = len(model.types)

    def flow(t, y):
        mean, cov, a, noise = y[:k], y[k:].reshape(k, k), np.zeros((k, k)), 0
        for parent, change, rate in reactions_at(model, dose * level(t), t):
            a[parent] += rate * change
            noise = noise + mean[parent] * rate * np.outer(change, change)
        return np.r_[mean @ a, (a.T @ cov + cov @ a + noise).ravel()]

    y = np.r_[[model.start.get(t, 0) for t in model.types], np.zeros(k * k)]
    y = solve_ivp(flow, (0, time), y, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return y[:k], y[k:].reshape(k, k)


def one_well(model, dose, cells, time, rng):
    """Gillespie's direct method, an event at a time, for constant rates."""
    parents, changes, rates = map(np.array, zip(*reactions_at(model, dose, 0), strict=True))
    cells, now = np.array(cells, float), 0.0
    while (sums := np.cumsum(rates * cells[parents]))[-1] > 0:
        now += rng.exponential(1 / sums[-1])
        if now > time:
            break
        cells += changes[np.searchsorted(sums, rng.random() * sums[-1], side="right")]
    return cells


def birth_death(alpha, beta, **options):
    reactions = [fb.Reaction("division", "s"), fb.Reaction("death", "s")]
    return fb.Model(["s"], reactions, {"alpha_s": alpha, "beta_s": beta, **options})
