"""An output folder. It lists the files it was given, so a later run removes those and no others."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from fastbranch.errors import InputError
from fastbranch.storage.atomic import check_output, keep_permissions, write_atomically, writing

LISTING = ".fastbranch-files"  # names the files of the last run, one a line
_STAGING = ".fastbranch-new"  # holds the new files until all are written
_ASIDE = ".fastbranch-old"  # holds the old files until all the new ones are in place
# Only such names in a listing are believed, so that an edited one cannot remove other files.
_OWN_NAME = re.compile(r"([\w-]+/)*[\w-]+\.(html|json|csv|png)", re.ASCII)
_WINDOWS_DEVICES = frozenset(
    ["con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(10))]
)
_LONGEST_STEM = 48  # characters; longer names tell more apart, but some systems limit a path


class Folder:
    """A folder for results. Make it before the work, and call `replace` with the files after."""

    def __init__(
        self, path: Path, force: bool, names: Iterable[str], inputs: Iterable[object] = ()
    ) -> None:
        """Refuse, before any work, a folder that holds results or any of `names`."""
        check_output(path, force=True, folder=True)
        self.path = path
        targets = [path / name for name in (LISTING, *names)]
        with writing(path):
            self._undo_unfinished_swap()  # a killed run's
        taken = [target for target in targets if target.exists()]
        if taken and not force:
            held = "results" if taken[0].name == LISTING else taken[0].name
            raise InputError(
                f"{path} already holds {held}; choose another folder, or pass --force to replace"
            )
        replaced = {target.resolve() for target in (*targets, *self._earlier_files())}
        for source in inputs:
            if isinstance(source, str | os.PathLike) and Path(source).resolve() in replaced:
                raise InputError(f"the results would replace the input {source}; change the folder")

    def replace(self, files: Iterable[tuple[str, str | bytes]]) -> None:
        """Put these names and contents in place of an earlier run's, so that two are never mixed.

        If that fails part way, the earlier run stays. Without one, what was written stays.
        """
        staging = self.path / _STAGING
        names = []
        all_written = False
        shutil.rmtree(staging, ignore_errors=True)  # a killed run's
        try:
            for name, content in files:
                write_atomically(staging / name, content)
                names.append(name)
            all_written = True
        finally:
            try:
                if all_written or (names and not self._earlier_files()):
                    self._swap(names)
            finally:
                if not self._is_swapping():  # or else the next run needs it, to undo the swap
                    shutil.rmtree(staging, ignore_errors=True)

    def _swap(self, names: list[str]) -> None:
        """Move the old files aside and the new ones in. Nothing is deleted until all have moved.

        The new listing moves last, so the swap is unfinished for as long as that is in staging.
        """
        staging, aside = self.path / _STAGING, self.path / _ASIDE
        write_atomically(staging / LISTING, "".join(name + "\n" for name in names))
        earlier = [file.relative_to(self.path).as_posix() for file in self._earlier_files()]
        shutil.rmtree(aside, ignore_errors=True)
        try:
            with writing(self.path):
                aside.mkdir()
            for name in dict.fromkeys([*earlier, *names, LISTING]):
                old = self.path / name
                if old.is_file():
                    keep_permissions(old, staging / name)
                    with writing(old):
                        _move(old, aside / name)
            for name in (*names, LISTING):
                with writing(self.path / name):
                    _move(staging / name, self.path / name)
        except BaseException:
            with writing(self.path):
                self._undo_unfinished_swap()
            raise
        shutil.rmtree(aside, ignore_errors=True)
        self._remove_empty_folders(earlier)

    def _is_swapping(self) -> bool:
        """Whether a swap has begun, in this run or a killed one, and has not finished."""
        return (self.path / _ASIDE).is_dir() and (self.path / _STAGING / LISTING).is_file()

    def _undo_unfinished_swap(self) -> None:
        """Move the new files back to staging, and the old ones back into place."""
        if not self._is_swapping():
            return
        staging, aside = self.path / _STAGING, self.path / _ASIDE
        names = _listed(staging)
        for name in names:
            if not (staging / name).exists() and self._holds(self.path / name):
                _move(self.path / name, staging / name)
        for file in [file for file in aside.rglob("*") if file.is_file()]:
            _move(file, self.path / file.relative_to(aside))
        shutil.rmtree(aside)
        self._remove_empty_folders(names)

    def _remove_empty_folders(self, names: list[str]) -> None:
        for name in names:
            for parent in Path(name).parents[:-1]:
                with contextlib.suppress(OSError):  # it holds something else
                    (self.path / parent).rmdir()

    def _earlier_files(self) -> list[Path]:
        """The files of the last run that are still here."""
        return list(filter(self._holds, (self.path / name for name in _listed(self.path))))

    def _holds(self, file: Path) -> bool:
        """Whether a file is there, and not by way of a link that leads out of the folder."""
        return file.is_file() and file.parent.resolve().is_relative_to(self.path.resolve())


def _listed(folder: Path) -> list[str]:
    """The names in a folder's listing, if it has one."""
    listing = folder / LISTING
    names = listing.read_text("ascii", "replace").splitlines() if listing.is_file() else []
    return list(filter(_OWN_NAME.fullmatch, names))


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)


def folder_names(names: Iterable[str]) -> list[str]:
    """Short names that are safe, and distinct, on every file system."""
    taken = set(_WINDOWS_DEVICES)
    chosen = []
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = "-".join(re.findall("[a-z0-9]+", letters))[:_LONGEST_STEM].strip("-") or "screen"
        unique = stem
        number = 1
        while unique in taken:
            number += 1
            unique = f"{stem}-{number}"
        taken.add(unique)
        chosen.append(unique)
    return chosen
