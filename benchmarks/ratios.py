"""Print the speed ratios: `python -m benchmarks.ratios [SECTION ...]`, on an idle machine.

B is one call of `baseline.nll` on a base screen. Per-screen figures are medians over ten screens.
"""

import sys
import tracemalloc
from functools import partial
from importlib.util import find_spec
from statistics import median

from . import commands, inference, peers, reading, simulation
from .screens import DESIGN, reference
from .timing import paired, seconds

SCREENS = 10


def ready(kind, *args):
    benchmark = kind()
    benchmark.setup(*args)
    return benchmark


def show(work, ratio, target, time=None):
    print(f"{work:44} {ratio:20} target {target:12} {f'{time:.3g} s' if time else ''}", flush=True)


def fitting(b):
    rows = []
    for index in range(SCREENS):
        calls, fit = ready(inference.Likelihood, index), ready(inference.Fit, index)
        quick = calls.time_value, calls.time_value_and_gradient, calls.time_value_with_onset
        slow = fit.time_20_starts, fit.time_100_bootstrap_refits
        rows.append([seconds(call, 200, 7) for call in quick] + [seconds(call) for call in slow])
    value, gradient, onset, fit, refits = map(median, zip(*rows, strict=True))
    show("One Objective call", f"B / {b / value:,.0f}", "B / 30,000", value)
    show("Value and gradient", f"{gradient / value:.1f} calls", "6", gradient)
    show("A call with delayed onset", f"{onset / value:.1f} calls", "20", onset)
    show("Fit of base, 20 starts", f"B / {b / fit:.1f}", "B / 4", fit)
    show("100 bootstrap refits", f"{refits / b:.2f} B", "2 B", refits)


def simulating(b):
    for model, target in (("base", "10"), ("limited-division", "5")):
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
            show(f"Exact simulation, {model}", ratio, target * (peer == "rebop"), median(own))


def cores(b):
    case = ready(simulation.Cores, 2)
    for work, call in (("fits", case.time_1000_starts), ("simulations", case.time_8_simulations)):
        show(f"Two cores, {work}", f"{paired(partial(call, 1), partial(call, 2)):.2f}x", "1.8")
    time = seconds(partial(case.time_100_screen_study, 2), repeat=1)
    show("The 100-screen base study, two cores", f"{time / b:.0f} B", "100 B", time)
    if reference():
        time = seconds(ready(inference.Verdict).time_analyze, repeat=1)
        show("Verdict on a Ba/F3 screen, two cores", f"{time / b:.1f} B", "60 B", time)


def scaling(b):
    calls, peaks = {}, {}
    for larger in inference.Scaling.params:
        calls[larger] = partial(ready(inference.Scaling, larger).time_fit, larger)
        tracemalloc.start()  # it sees the allocations of NumPy and of the kernels
        calls[larger]()
        peaks[larger] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    for larger in ("wells", "times"):
        time, memory = paired(calls[larger], calls["base"], 5), peaks[larger] / peaks["base"]
        show(f"Ten times the {larger}: time, memory", f"{time:.1f}x, {memory:.1f}x", "12")


def processes(b):
    case = ready(commands.Commands)
    for work, call, target, repeat in (
        ("fastbranch --help", case.time_help, "B", 3),
        ("fastbranch fit, warm", case.time_fit, "5 B", 3),
        ("fastbranch fit, first run", case.time_first_fit, "100 B", 1),
    ):
        time = seconds(call, repeat=repeat)
        show(work, f"{time / b:.2f} B", target, time)
    show("Peak memory of fastbranch fit", f"{case.track_peak_memory_of_fit():.0f} MB", "400 MB")
    case.teardown()


def files(b):
    for values in ("whole", "fractional"):
        case = ready(reading.Reading, 10**6, values)
        ratio = case.track_ratio_to_read_csv(10**6, values)
        show(f"Reading a million {values} counts", f"{ratio:.1f}x read_csv", "5")
        case.teardown(10**6, values)


def main():
    sections = {f.__name__: f for f in (fitting, simulating, cores, scaling, processes, files)}
    b = median(seconds(ready(inference.Likelihood, i).time_baseline, 1, 1) for i in range(SCREENS))
    print(f"B = {b:.3g} s, on {'published' if reference() else 'simulated'} base screens")
    for name in sys.argv[1:] or sections:
        sections[name](b)


if __name__ == "__main__":
    main()
