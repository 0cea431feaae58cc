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
from fastbranch.io.atomic import check_output, write_atomically, writing

LISTING, _STAGING = ".fastbranch-files", ".fastbranch-new"
_OWN_NAME = re.compile(r"([\w-]+/)*[\w-]+\.(html|json|csv|png)", re.ASCII)


class Folder:
    def __init__(
        self, path: Path, force: bool, names: Iterable[str], inputs: Iterable[object] = ()
    ) -> None:
        """Refuse, before any work, a folder that holds results or any of `names`."""
        check_output(path, force=True, folder=True)
        self.path, targets = path, [path / name for name in (LISTING, *names)]
        for target in (target for target in targets if target.exists() and not force):
            held = "results" if target.name == LISTING else target.name
            raise InputError(
                f"{path} already holds {held}; choose another folder, or pass --force to replace"
            )
        replaced = {target.resolve() for target in (*targets, *self._earlier())}
        for source in inputs:
            if isinstance(source, str | os.PathLike) and Path(source).resolve() in replaced:
                raise InputError(f"the results would replace the input {source}; change the folder")

    def replace(self, files: Iterable[tuple[str, str | bytes]]) -> None:
        """Put these names and contents in place of an earlier run's, so that two are never mixed.

        If that fails part way, the earlier run stays. Without one, what was written stays.
        """
        staging, names, whole = self.path / _STAGING, [], False
        shutil.rmtree(staging, ignore_errors=True)  # a killed run's
        try:
            for name, content in files:
                write_atomically(staging / name, content)
                names.append(name)
            whole = True
        finally:
            try:
                if whole or (names and not self._earlier()):
                    self._swap(staging, names)
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _swap(self, staging: Path, names: list[str]) -> None:
        write_atomically(staging / LISTING, "".join(name + "\n" for name in names))
        with writing(self.path):
            for file in self._earlier():
                file.unlink(missing_ok=True)
                for parent in file.relative_to(self.path).parents[:-1]:
                    with contextlib.suppress(OSError):  # it holds something else
                        (self.path / parent).rmdir()
            for name in (LISTING, *names):  # first, so that a killed run leaves nothing unlisted
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(staging / name, self.path / name)

    def _earlier(self) -> list[Path]:
        listing, home = self.path / LISTING, self.path.resolve()
        names = listing.read_text("ascii", "replace").splitlines() if listing.is_file() else []
        files = [self.path / name for name in names if _OWN_NAME.fullmatch(name)]
        return [f for f in files if f.is_file() and f.parent.resolve().is_relative_to(home)]


def folder_names(names: Iterable[str]) -> list[str]:
    """Short names that are safe, and distinct, on every file system."""
    taken = dict.fromkeys(["con", "prn", "aux", "nul"])
    taken |= dict.fromkeys(f"{port}{n}" for port in ("com", "lpt") for n in range(10))
    reserved = len(taken)
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = "-".join(re.findall("[a-z0-9]+", letters))[:48].strip("-") or "screen"
        unique, n = stem, 1
        while unique in taken:
            n += 1
            unique = f"{stem}-{n}"
        taken[unique] = None
    return list(taken)[reserved:]
