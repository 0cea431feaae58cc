"""Which treatments make up each screen, and which controls go with them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from fastbranch.errors import InputError
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.words.labels import is_control
from fastbranch.readers.words.treatment import Treatment


@dataclass
class Group:
    """One screen to be. `treated` and `controls` index the treatments."""

    line: str
    drug: str
    conditions: tuple[tuple[str, str], ...]
    treated: list[int] = field(default_factory=list)
    controls: list[int] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The screen's name, as in "PC9 / Erlotinib / serum=10"."""
        conditions = (f"{key}={value}" for key, value in self.conditions if value)
        return " / ".join(filter(None, [self.line, self.drug, *conditions]))


def find_groups(treatments: list[Treatment], options: ReadOptions) -> list[Group]:
    """A group for each cell line, drug and condition that the options pick, sorted by name."""
    splitting = _splitting(treatments, options)
    groups: dict[tuple[str, ...], Group] = {}
    controls: dict[str, list[int]] = defaultdict(list)

    def group_of(treatment: Treatment, drug: str) -> Group:
        conditions = tuple(pair for pair in treatment.conditions if pair[0] in splitting)
        key = (treatment.line, drug, *(value for _, value in conditions))
        return groups.setdefault(tuple(map(fold, key)), Group(treatment.line, drug, conditions))

    for code, treatment in enumerate(treatments):
        if len(treatment.doses) == 1:
            group_of(treatment, treatment.doses[0].drug).treated.append(code)
        elif not treatment.doses and not treatment.omit:
            controls[fold(treatment.line)].append(code)
    if not any(treatment.doses for treatment in treatments):
        for codes in controls.values():
            for code in codes:
                group_of(treatments[code], "")
    chosen = _choose(sorted(groups.values(), key=lambda group: fold(group.name)), options)
    _share_controls(chosen, controls, treatments, splitting)
    return chosen


def _share_controls(
    groups: list[Group],
    controls: dict[str, list[int]],
    treatments: list[Treatment],
    splitting: set[str],
) -> None:
    """A control serves for any cell line or condition that it leaves blank, or gives as "DMSO"."""
    used = {(key, fold(value)) for group in groups for key, value in group.conditions}
    for treatment in treatments:
        if treatment.doses:
            used.update((key, fold(value)) for key, value in treatment.conditions)
    # The controls, by their cell line and the conditions that they name.
    serving: dict[tuple[object, ...], list[int]] = defaultdict(list)
    patterns = set()  # which conditions a control names
    for line, codes in controls.items():
        for code in codes:
            named = {
                key: fold(value)
                for key, value in treatments[code].conditions
                if key in splitting and value
                if (key, fold(value)) in used or not is_control(value)
            }
            patterns.add(tuple(named))
            serving[line, *named.items()].append(code)
    for group in groups:
        line = fold(group.line) if fold(group.line) in controls else ""
        wanted = dict(group.conditions)
        matching: list[int] = []
        for pattern in patterns:
            conditions = [(key, fold(wanted.get(key, ""))) for key in pattern]
            matching += serving.get((line, *conditions), ())
        group.controls = sorted(matching)


def _splitting(treatments: list[Treatment], options: ReadOptions) -> set[str]:
    """The names of the conditions that vary and are not pooled."""
    values = defaultdict(set)
    for treatment in treatments:
        for key, value in treatment.conditions:
            values[key].add(fold(value))
    pooled = set(map(fold, options.pool))
    if unknown := pooled - set(map(fold, values)):
        raise InputError(
            f"{flag('pool')}: {listing(sorted(unknown))} does not split the file; "
            f"the conditions are {listing(values) or 'none'}"
        )
    return {key for key, levels in values.items() if len(levels) > 1 and fold(key) not in pooled}


def _choose(groups: list[Group], options: ReadOptions) -> list[Group]:
    """The groups that --cell-line, --drug and --condition pick."""
    if options.cell_line is not None:
        groups = _matching(groups, "cell_line", options.cell_line, lambda group: [group.line])
    if options.drug is not None:
        groups = _matching(groups, "drug", options.drug, lambda group: [group.drug])
    for wanted in options.condition.split(" / ") if options.condition else ():
        groups = _matching(groups, "condition", wanted, _condition_names)
    return groups


def _condition_names(group: Group) -> list[str]:
    """What --condition may call the group: "serum=10", or just "10"."""
    return [name for key, value in group.conditions for name in (f"{key}={value}", value)]


def _matching(
    groups: list[Group], option: str, wanted: str, names: Callable[[Group], Iterable[str]]
) -> list[Group]:
    """The groups with that very name, or else with a name that has it as whole words."""
    exact = re.escape(fold(wanted))
    for pattern in (f"^{exact}$", rf"(?<!\S){exact}(?!\S)"):
        matching = [
            group
            for group in groups
            if any(re.search(pattern, fold(name)) for name in names(group))
        ]
        if matching:
            return matching
    known = sorted({name for group in groups for name in names(group) if name})
    raise InputError(
        f"{flag(option)}: no {wanted!r} in the file, which has {listing(known) or 'none'}"
    )
