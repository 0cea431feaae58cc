"""Forecasting and proposing designs. docs/planning.md explains the method.

A *truth* is one plausible set of parameters, and every forecast is an average over truths.
`planner.py` leads, and draws on:

- `sources.py`, for the current design and the truths of a pilot or a study;
- `changes.py`, for what a laboratory can change;
- `detection.py` and `expected.py`, for the chance of an "induced" verdict;
- `forecast.py` and `information.py`, for the precision of parameters, which `search.py` raises.

`confirm.py` checks a forecast by simulation, and `plate_map.py` lays out the proposed plate.
In the shapes of arrays, D counts truths, P free parameters and T scans. M is 1 + P: a truth, and
then its copies with a small step in each parameter.
"""
