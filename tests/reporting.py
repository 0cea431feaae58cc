"""What the tests of plots, reports and the analyze command share."""

import dataclasses
from functools import cache

import fastbranch as fb
from fastbranch.data.screen import changed_screen

AWKWARD = ["<script>", "=1+1", "../x", "$\\frac", "$\\frac$", "[bold]"]


@cache
def induced():
    return fb.analyze(fb.example("simulated"), rng=0)


def too_small(name):
    """A screen with two doses, to which nothing is fitted."""
    screen = fb.example("ags")
    return changed_screen(screen, screen.dose < 0.2, name=name)


def relabelled(analysis, **labels):
    models = [
        dataclasses.replace(m, screen=changed_screen(m.screen, **labels)) for m in analysis.models
    ]
    return dataclasses.replace(
        analysis, screen=changed_screen(analysis.screen, **labels), models=models
    )


def variant(name, verdict, p_value):
    finding = {"induced": "induced", "not-detected": "selected-or-induced"}.get(verdict, "")
    changes = {"verdict": verdict, "finding": finding, "p_value": p_value}
    return dataclasses.replace(relabelled(induced(), name=name), **changes)
