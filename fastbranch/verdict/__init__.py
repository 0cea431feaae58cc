"""Whether resistance emerges, and whether the drug induces it. docs/verdict.md has the method.

`decision.py` leads, and takes these steps:

1. `screening.py` leaves out bad counts, and checks that the screen is large enough. `drops.py`
   finds the times at which cells may have been washed off.
2. `rival_fits.py` fits the models of `hypotheses.py`; `marked.py` does so with a marker.
3. `table.py` lists what must be passed. `rows.py` has the kinds of row, `rivals.py` the rivals'
   models, and `gates.py` and `rebound.py` the gates' statistics.
4. `estimation.py` and `descent.py` give the estimates, by the conventions in `reporting.py`.

docs/contributing.md lists the scripts that measure the error rates again.
"""
