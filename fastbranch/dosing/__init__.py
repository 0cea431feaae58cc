"""The dosing schedule to test next.

A schedule is searched for as its *levels*: the multiple of the highest dose in each step.

    limits.py       what may be chosen, and the aim
    course.py       the count that the best fit expects under some levels, with its gradient
    regular.py      the highest dose, the best steady dose and the best regular pulse
    search.py       the optimum
    comparison.py   which of those clearly beats which, and so which to recommend
    plate.py        the plate that would test them
    result.py       what `best_schedule` returns
"""
