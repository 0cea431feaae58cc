"""In silico studies."""

from __future__ import annotations

import dataclasses
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from fastbranch import parallel
from fastbranch.data.design import Design
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError, suggest, whole_number
from fastbranch.model.model import Model
from fastbranch.model.toml_files import read_toml
from fastbranch.storage.journal import Journal, read_header
from fastbranch.studies import trial
from fastbranch.studies.protocol import read_protocol
from fastbranch.studies.result import StudyResult, write_results
from fastbranch.studies.runner import MAX_RUNS, run_all

_NAMED = Path(__file__).with_name("named")


class Study:
    """Simulated screens with known parameters, and what is estimated from them.

    Parameters
    ----------
    table : mapping
        The keys of a study file. It may hold `Model` and `Design` objects.
    folder : path, default "."
        Where model files are looked for.

    Raises
    ------
    InputError
        If a key is missing or not valid.
    """

    def __init__(self, table: Mapping[str, Any], folder: str | PathLike[str] = ".") -> None:
        self._protocol = read_protocol(table, Path(folder))
        self.runs = whole_number("runs", table.get("runs", 100), 1, MAX_RUNS)
        self.name: str = table.get("name", "study")
        if not isinstance(self.name, str):
            raise InputError("name must be text")

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> Study:
        """Read a study file.

        Parameters
        ----------
        path : path
            The file. Model files are looked for beside it.

        Returns
        -------
        Study
            The study, not yet run.

        Raises
        ------
        InputError
            If the file cannot be read, or describes no valid study.
        """
        table = {"name": Path(path).stem} | read_toml(path)
        try:
            return cls(table, Path(path).parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def named(cls, name: str) -> Study:
        """One of the paper's experiments.

        Parameters
        ----------
        name : str
            Such as "base". docs/studies.md lists them.

        Returns
        -------
        Study
            The study, not yet run.

        Raises
        ------
        InputError
            If there is no such study.
        """
        names = sorted(path.stem for path in _NAMED.glob("*.toml"))
        if name not in names:
            raise InputError(suggest("study", name, names))
        return cls.from_toml(_NAMED / f"{name}.toml")

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> StudyResult:
        """The runs that a folder holds so far. Nothing is run or written.

        Parameters
        ----------
        folder : path
            A folder that `run` wrote to.

        Returns
        -------
        StudyResult
            With its `summary` and `to_frame()`.

        Raises
        ------
        InputError
            If the folder holds no study.
        """
        path = Path(folder).absolute()
        protocol = read_protocol(read_header(path)["definition"], path)
        return StudyResult(path.name, protocol, Journal(path, MAX_RUNS))

    @property
    def design(self) -> Design:
        """The doses, times and wells of every screen."""
        return self._protocol.design

    def model(self, run: int) -> Model:
        """The model that generates a run's screen.

        Parameters
        ----------
        run : int
            The number of the run, from 0.

        Returns
        -------
        Model
            With several generating models, runs take them in turn.
        """
        return trial.generator(self._protocol, whole_number("run", run, 0))

    def truth(self, run: int) -> dict[str, float]:
        """The true parameters of a run.

        Parameters
        ----------
        run : int
            The number of the run, from 0.

        Returns
        -------
        dict
            A value for each name.
        """
        return trial.truth(self._protocol, whole_number("run", run, 0))

    def screen(self, run: int) -> Screen:
        """Simulate the screen of a run.

        Parameters
        ----------
        run : int
            The number of the run, from 0.

        Returns
        -------
        Screen
            The same counts that the run fits.
        """
        return trial.screen(self._protocol, whole_number("run", run, 0))

    def run(
        self,
        folder: str | PathLike[str] | None = None,
        rng: parallel.Rng = None,
        n_jobs: int = 1,
        *,
        scheduler: str | None = None,
        runs: int | None = None,
        progress: parallel.Progress = None,
    ) -> StudyResult:
        """Do the runs that a folder lacks, then write the table, summary and plots there.

        Parameters
        ----------
        folder : path, optional
            Where runs are saved as they finish. Without one, nothing outlives the result.
        rng : int or numpy.random.Generator, optional
            Replaces the study's own seed.
        n_jobs : int, default 1
            The number of workers, or -1 for every core. It does not change the result.
        scheduler : str, optional
            The address of a Dask scheduler, to do the work on its cluster.
        runs : int, optional
            Replaces the study's own number of runs.
        progress : callable, optional
            Called with the work done and the total.

        Returns
        -------
        StudyResult
            With its `summary` and `to_frame()`.

        Raises
        ------
        InputError
            If the folder holds another study, or another process is running it.
        """
        protocol = self._protocol
        if rng is not None:
            protocol = dataclasses.replace(protocol, seed=parallel.seed_of(rng))
        run_in = partial(
            run_all,
            partial(trial.perform, protocol),
            self.runs if runs is None else runs,
            definition=protocol.table(),
            n_jobs=n_jobs,
            scheduler=scheduler,
            progress=progress,
        )
        if folder is None:
            journal = _in_temporary_folder(run_in)
        else:
            journal = run_in(folder, finish=partial(write_results, self.name, protocol))
        return StudyResult(self.name, protocol, journal)

    def __repr__(self) -> str:
        return f"Study({self.name!r}: {self.runs} runs, seed {self._protocol.seed})"


def _in_temporary_folder(run_in: Callable[[str], Journal]) -> Journal:
    """Do the runs in a folder that is removed when they fail, or once their journal is unused."""
    folder = tempfile.mkdtemp()
    discard = partial(shutil.rmtree, folder, ignore_errors=True)
    try:
        journal = run_in(folder)
    except BaseException:
        discard()
        raise
    weakref.finalize(journal, discard)
    return journal


def resolve(text: str) -> Study:
    """A study from a file's name or its own."""
    is_file = text.lower().endswith(".toml") or Path(text).is_file()
    return Study.from_toml(text) if is_file else Study.named(text)
