"""From a model and a screen to estimates, intervals and predictions.

Internal: use the names that `fastbranch` exports.

Parameters take three forms
---------------------------
theta
    The array that the kernels read. It holds every parameter, free or fixed. A *slot* is a place
    in it: `Compiled.slots` gives each name's slot, and `Compiled.free` the slots that are fitted.
x
    The P free parameters alone, in their own units and in the order of `Model.names`.
u
    The same P parameters as a point of the *unit box*, where 0 is a parameter's lower bound and 1
    its upper bound. Searches move here, so that rates, doses and noise are of a like size. The
    model's constraints cut the box down to a polytope. `Space.theta(u)` converts back.

`nll` is the negative log-likelihood. Brackets give an array's shape, as in [draws, P], and T is a
number of times. A *node* is a time at which the likelihood of log counts compares curves.

Modules, in the order in which a fit meets them
-----------------------------------------------
The likelihood
    `adapting` suits a model to a screen. In `families/`, a class for each family of likelihood
    arranges the counts, and follows a well through time. `problem` joins model and screen, and
    `objective` is its public face.
The search
    `space` is the unit box, and `search` runs local searches in it. `fitting` runs many, with
    further starts from `growth_starts` and `ties`, and returns the `FitResult` of `result`.
    `comparison` fits several models.
Uncertainty
    `uncertainty` gives intervals, from `bootstrap` or `profiles`, with the units in `units`.
What a fit expects
    `plausible` gathers the values that the data allow, from refits or from `sampling`. `ranges`
    turns them into the rows of a `prediction`.
"""
