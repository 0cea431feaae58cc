"""Times beside a baseline and peers: `python -m benchmarks.ratios [SECTION ...]`.

B is one call of `baseline.nll` on a base screen. Per-screen figures are medians over ten screens.
"""

import sys
import tracemalloc
from functools import partial
from importlib.util import find_spec
from statistics import median

from . import commands, inference, peers, proposals, reading, simulation, verdicts
from .screens import DESIGN, reference
from .timing import paired, seconds

SCREENS = 10


def ready(kind, *args):
    benchmark = kind()
    benchmark.setup(*args)
    return benchmark


def show(work, ratio, time=None):
    print(f"{work:48} {ratio:20} {f'{time:.3g} s' if time else ''}", flush=True)


def fitting(b):
    rows = []
    for index in range(SCREENS):
        calls, fit = ready(inference.Likelihood, index), ready(inference.Fit, index)
        quick = calls.time_value, calls.time_value_and_gradient, calls.time_value_with_onset
        slow = fit.time_20_starts, fit.time_100_bootstrap_refits
        rows.append([seconds(call, 200, 7) for call in quick] + [seconds(call) for call in slow])
    value, gradient, onset, fit, refits = map(median, zip(*rows, strict=True))
    show("One Objective call", f"B / {b / value:,.0f}", value)
    show("Value and gradient", f"{gradient / value:.1f} calls", gradient)
    show("A call with delayed onset", f"{onset / value:.1f} calls", onset)
    show("Fit of base, 20 starts", f"B / {b / fit:.1f}", fit)
    show("100 bootstrap refits", f"{refits / b:.2f} B", refits)


def simulating(b):
    for model in simulation.Simulation.params:
        own, gains = [], {"rebop": [], "gillespy2": []}
        for index in range(SCREENS):
            case = ready(simulation.Simulation, model, index)
            own.append(seconds(partial(case.time_exact, model), repeat=2))
            if find_spec("rebop"):
                gains["rebop"].append(seconds(partial(case.time_rebop, model), repeat=1) / own[-1])
            if find_spec("gillespy2") and model == "base" and index < 3:
                call = peers.gillespy_call(case.model, case.truth, DESIGN.replicates)
                gains["gillespy2"].append(seconds(call, repeat=1) / own[-1])
        for peer in filter(gains.get, gains):
            ratio = f"{median(gains[peer]):.1f}x {peer}"
            show(f"Exact simulation, {model}", ratio, median(own))


def cores(b):
    case = ready(simulation.Cores, 2)
    for work, call in (("fits", case.time_1000_starts), ("simulations", case.time_8_simulations)):
        show(f"Two cores, {work}", f"{paired(partial(call, 1), partial(call, 2), 5):.2f}x")
    if reference():
        time = seconds(ready(inference.Verdict).time_analyze, repeat=1)
        show("Verdict on a Ba/F3 screen, two cores", f"{time / b:.1f} B", time)


def command_cores(b):
    for work in commands.Cores.params[0]:
        if work == "screens" and not reference():
            continue
        case = ready(commands.Cores, work, 1)
        one, every = (
            seconds(partial(case.run_work, work, jobs, True), repeat=1) for jobs in (1, None)
        )
        show(f"Every core against one, command line, {work}", f"{one / every:.2f}x", every)
        case.teardown()


def scaling(b):
    for work, kind, method in (
        ("fit", inference.Scaling, "time_fit"),
        ("verdict", verdicts.VerdictScaling, "time_analyze"),
    ):
        calls, peaks = {}, {}
        for larger in kind.params:
            calls[larger] = partial(getattr(ready(kind, larger), method), larger)
            tracemalloc.start()  # it sees the allocations of NumPy and of the kernels
            calls[larger]()
            peaks[larger] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        for larger in kind.params[1:]:
            time, memory = paired(calls[larger], calls["base"], 3), peaks[larger] / peaks["base"]
            show(f"A {work} of ten times the {larger}: time, memory", f"{time:.1f}x, {memory:.1f}x")


def dosing(b):
    if reference():
        case = ready(proposals.Proposals)
        analysis, time = seconds(case.time_analyze, repeat=1), seconds(case.time_30_steps, repeat=1)
        show("Best schedule of 30 steps, on MCF7", f"{time / analysis:.1f}x analyze", time)


def processes(b):
    case = ready(commands.Commands)
    for work, call in (("--help", case.time_help), ("fit", case.time_fit)):
        time = seconds(call)
        show(f"fastbranch {work}", f"{time / b:.2f} B", time)
    show("Peak memory of fit", f"{case.track_peak_memory_of_fit():.0f} MB")
    show("Peak memory of analyze -o, 96 wells", f"{case.track_peak_memory_of_analyze():.0f} MB")
    case.teardown()


def files(b):
    for values in ("whole", "fractional"):
        case = ready(reading.Reading, 10**6, values)
        ratio = case.track_ratio_to_read_csv(10**6, values)
        show(f"Reading a million {values} counts", f"{ratio:.1f}x read_csv")
        case.teardown(10**6, values)


def main():
    sections = {
        section.__name__: section
        for section in (
            fitting,
            simulating,
            cores,
            command_cores,
            scaling,
            dosing,
            processes,
            files,
        )
    }
    b = median(seconds(ready(inference.Likelihood, i).time_baseline, 1, 1) for i in range(SCREENS))
    print(f"B = {b:.3g} s, on {'published' if reference() else 'simulated'} base screens")
    for name in sys.argv[1:] or sections:
        sections[name](b)


if __name__ == "__main__":
    main()
