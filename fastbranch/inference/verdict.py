"""Does the drug induce resistance?"""

from __future__ import annotations

from scipy import stats

from fastbranch import parallel
from fastbranch.inference import findings, screening
from fastbranch.inference.analysis import INCONCLUSIVE, INDUCED, NOT_DETECTED, Analysis
from fastbranch.inference.fitting import conclude
from fastbranch.inference.hypotheses import Contest
from fastbranch.screen import Screen


def analyze(
    screen: Screen, rng: parallel.Rng = None, n_jobs: int = 1, *, progress: parallel.Progress = None
) -> Analysis:
    seed = parallel.seed_of(rng)
    kept, notes = screening.clean(screen)
    checks = screening.design_checks(kept)
    for check in checks:
        if not check.passed:
            summary = ["These data cannot show whether the drug induces resistance.", check.detail]
            return Analysis(screen, INCONCLUSIVE, None, check.name, summary, {}, [], checks, [], None, None, seed, notes)
    contest = Contest(kept, seed, n_jobs)
    contest.explore(0, 4, 2)
    contest.branch_out()
    contest.reconcile()
    p = float(stats.chi2.sf(contest.ratio, 2))
    which = int(p < 0.05)
    search = contest.searches[which]
    found = findings.estimate(search, contest.best(which), ["p_r"], 1.0, n_jobs)[1]
    shares = [(float(t), found.pop(f"share[{i}]")) for i, t in enumerate(findings.share_times(search))]
    found |= {"starting_share": shares[0][1], "final_share": shares[-1][1]}
    models = [conclude(*pair, seed) for pair in zip(contest.searches, contest.outcomes, strict=True)]
    summary = ["The drug induces resistance." if which else "No induced resistance was detected."]
    verdict = INDUCED if which else NOT_DETECTED
    return Analysis(screen, verdict, p, "", summary, found, shares, checks, models, contest.ratio, 1.0, seed, notes)


def method_paragraph(analysis: Analysis) -> str:
    return "Counts were fitted with two-type branching processes, with and without induction."
