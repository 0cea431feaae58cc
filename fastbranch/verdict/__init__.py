"""Whether a drug induces resistance. docs/verdict.md explains the method.

`decision.py` leads, and takes these steps:

1. `screening.py` leaves out bad counts, and checks that the screen is large enough.
2. `rival_fits.py` fits the models of `hypotheses.py`; `marked.py` does so with a marker.
3. `evidence.py` tests for induction, once `rebound.py` or a marker shows that resistance emerges.
4. `checks.py` holds what must be true of the fits.
5. `estimation.py` and `descent.py` give the estimates, by the conventions in `reporting.py`.

`planning/detection.py` forecasts the outcome of steps 3 and 4, so a change to them may need one
there too. docs/contributing.md lists the scripts that measure the error rates again.
"""
