"""`fastbranch simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import Force, Jobs, Output, Seed, chosen_jobs
from fastbranch.data.schedule import Schedule
from fastbranch.errors import InputError
from fastbranch.storage.atomic import check_output, write_atomically

if TYPE_CHECKING:
    from fastbranch.model.model import Model

# The paper's illustrative example and base design. It gives no c for the example.
_TRUTH = {
    "alpha_r": 0.5407,
    "beta_r": 0.5055,
    "nu_rs": 0.2929,
    "alpha_s": 0.2280,
    "beta_s": 0.2280,
    "b_beta_s": 0.8536,
    "E_beta_s": 0.7073,
    "b_nu_s": 1.0827,
    "E_nu_s": 1.2285,
    "c": 5.0,
}
_DOSES = "0,0.03125,0.0625,0.125,0.25,0.375,0.5,1.25,2.5,3.75,5"
_TIMES = ",".join(map(str, range(0, 37, 3)))


def simulate(
    model: Annotated[str | None, typer.Option("--model", help=inputs.MODEL_HELP)] = None,
    saved: Annotated[
        Path | None, typer.Option("--from", help="Take the model and values from a saved result.")
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter's value.")
    ] = None,
    doses: Annotated[str, typer.Option(help="Doses, with commas between them.")] = _DOSES,
    times: Annotated[str, typer.Option(help="Times of the counts.")] = _TIMES,
    replicates: Annotated[int, typer.Option(help="Wells at each dose.")] = 20,
    cells: Annotated[int, typer.Option(help="Cells in each well at time 0.")] = 1000,
    schedule: Annotated[str, typer.Option(help="time:level steps; 0:1,24:0 is a washout.")] = "0:1",
    endpoint: Annotated[bool, typer.Option("--endpoint", help="Count each well once.")] = False,
    marker_times: Annotated[
        str | None, typer.Option(help="Times at which the resistant fraction is measured too.")
    ] = None,
    method: Annotated[str, typer.Option(help="exact, or approximate for huge wells.")] = "exact",
    max_events: Annotated[
        float | None, typer.Option(help="Raise the limit on the events of an exact simulation.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    output: Output = None,
    force: Force = False,
) -> None:
    """Simulate a screen as a tidy CSV. Values not set are those of the paper's example."""
    from fastbranch.data.design import Design
    from fastbranch.model.files import resolve
    from fastbranch.simulation import simulate as simulation
    from fastbranch.storage.saved import load_fit

    check_output(output, force)
    given = inputs.settings(changes)
    if saved and model:
        raise InputError("give --model or --from, not both")
    for name, value in given.items():
        if not isinstance(value, float):
            raise InputError(f"--set {name} needs one value to simulate with, not bounds")
    if saved:
        result = load_fit(saved)
        chosen = result.model
        params = {name: result.params[name] for name in result.model.names}
    else:
        chosen = resolve(model or "base")
        params = _illustrative_values(chosen, given)
    design = Design(
        inputs.numbers("--doses", doses),
        inputs.numbers("--times", times),
        replicates,
        cells,
        schedule=Schedule.parse(schedule),
        endpoint=endpoint,
        marker_times=inputs.numbers("--marker-times", marker_times) if marker_times else (),
    )
    _warn_if_wells_start_full(chosen, params | given, cells)
    with terminal.progress("Simulating") as bar:
        screen = simulation.simulate(
            chosen.with_parameters(**given),
            params | given,
            design,
            seed,
            chosen_jobs(jobs),
            method=method,
            max_events=simulation.MAX_EVENTS if max_events is None else max_events,
            progress=bar,
        )
    text = screen.to_frame().to_csv(index=False, float_format="%.15g", lineterminator="\n")
    if output:
        write_atomically(output, text)
    else:
        print(text, end="")


def _illustrative_values(model: "Model", given: dict[str, float]) -> dict[str, float]:
    """The paper's values for the free parameters that were not given, with a note of them."""
    params = {name: _TRUTH[name] for name in model.names if name in _TRUTH and name not in given}
    if params:
        values = ", ".join(f"{name}={value:g}" for name, value in params.items())
        terminal.note([f"Using the paper's illustrative values for what was not set: {values}"])
    return params


def _warn_if_wells_start_full(model: "Model", params: dict[str, float], cells: int) -> None:
    from fastbranch.model.model import options_of

    if "capacity" not in options_of(model):
        return
    known = {**model.parameters, **params}
    capacity = known.get("capacity")
    scale = known.get("scale", 1.0)
    if isinstance(capacity, float) and isinstance(scale, float) and cells >= capacity * scale:
        terminal.warn([f"wells start full, at {capacity * scale:.3g} cells or more; lower --cells"])
