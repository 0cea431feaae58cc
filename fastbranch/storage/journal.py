"""A folder of finished runs: `study.json` says what they are, and `runs.jsonl` has a line for each.

A line carries its own checksum. One that is torn or damaged counts as a run that is still to do.
"""

from __future__ import annotations

import json
import logging
import os
import zlib
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fastbranch.errors import INTERRUPTIONS, InputError
from fastbranch.processor import DIFFERENT_RESULTS, processor
from fastbranch.storage.atomic import check_output, write_atomically, writing
from fastbranch.storage.documents import FORMAT_VERSION, VERSIONS, WITH_ARMS, heading, plain

if TYPE_CHECKING:
    from filelock import BaseFileLock

_HEADER = "study.json"
_RUNS = "runs.jsonl"
_LOCK = ".lock"
_LEASE = ".lease"  # takes the place of the lock where the file system has none
# A study renews its lease every third of this. A resume on another machine waits this long, so it
# is short, but well over the few seconds for which a network file system may stall.
_LEASE_SECONDS = 30.0
_BODY_AT = len(b'{"crc":"00000000","record":')  # where the record begins in a line
_ABSENT = -1  # the place in the file of a run that has no line
_INTERRUPTIONS = tuple(kind.__name__ for kind in INTERRUPTIONS)


class Record(NamedTuple):
    """What a run returned, as plain JSON, or why it failed."""

    run: int
    value: Any
    failure: str


class Journal:
    """The saved runs numbered below `runs`. It keeps only their places in the file in memory.

    `interrupted` are those that release 0.2 saved as failed, when they had only been stopped. A
    later line for such a run takes its place.
    """

    def __init__(self, folder: Path, runs: int, is_held: Callable[[], bool] = lambda: True) -> None:
        self.folder = folder
        self._is_held = is_held
        self._runs = runs
        self._places = array("q")  # for each run, the byte at which its line begins
        self._end = 0  # the byte after the last whole line
        self._count = 0
        self.interrupted: set[int] = set()
        if (folder / _RUNS).exists():
            with open(folder / _RUNS, "rb") as file:
                for line in file:
                    if line.endswith(b"\n"):
                        self._note(_decode(line), len(line))

    def __len__(self) -> int:
        return self._count

    def __contains__(self, run: int) -> bool:
        return run < len(self._places) and self._places[run] != _ABSENT

    def __iter__(self) -> Iterator[Record]:
        """The records in the order of their runs."""
        if not self._count:
            return
        with open(self.folder / _RUNS, "rb") as file:
            for run, place in enumerate(self._places):
                if place != _ABSENT:
                    file.seek(place)
                    record = _decode(file.readline())
                    if record is None or record.run != run:
                        raise InputError(f"{file.name} has changed since it was opened")
                    yield record

    def add(self, record: Record) -> None:
        """Save a run, in place of any torn line at the end. The caller must hold the folder."""
        if not self._is_held():
            raise InputError(
                f"{self.folder} was taken over by another study while this one stalled"
            )
        line = _encode(record)
        with writing(self.folder / _RUNS), open(self.folder / _RUNS, "ab") as file:
            if file.tell() != self._end:
                file.truncate(self._end)
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self._note(record, len(line))

    def _note(self, record: Record | None, length: int) -> None:
        """Take account of the next line, of `length` bytes. Its record is None if it is damaged."""
        if record and record.run < self._runs:
            is_new = record.run not in self
            if is_new or record.run in self.interrupted:
                self._places.extend([_ABSENT] * (record.run + 1 - len(self._places)))
                self._places[record.run] = self._end
                if is_new:
                    self._count += 1
                self.interrupted.discard(record.run)
                error_name = record.failure.partition(":")[0]  # as `runner.cause` writes it
                if error_name.endswith(_INTERRUPTIONS):
                    self.interrupted.add(record.run)
        self._end += length


def read_header(folder: Path) -> dict[str, Any]:
    """The content of a folder's `study.json`. Raises `InputError` if it cannot be used."""
    try:
        header = json.loads((folder / _HEADER).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {folder / _HEADER}: {reason}") from None
    if not (isinstance(header, dict) and "format_version" in header):
        raise InputError(f"{folder} does not hold a fastbranch study")
    if header["format_version"] not in VERSIONS:
        raise InputError(
            f"{folder} has format_version {header['format_version']!r}, and this release reads "
            f"up to {VERSIONS[-1]}; upgrade fastbranch"
        )
    if not isinstance(header.get("definition"), dict):
        raise InputError(f"{folder / _HEADER} lacks the study's definition")
    return header


@contextmanager
def hold(folder: Path, definition: Mapping[str, Any], runs: int) -> Iterator[Journal]:
    """Take a folder that is new or holds the same study, and keep other runs out of it."""
    check_output(folder, force=True, folder=True)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    visible = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
    if visible and _HEADER not in visible:
        raise InputError(f"{folder} holds other files and no study; choose another folder")
    wanted = json.loads(json.dumps(plain(dict(definition))))
    with _locked(folder) as is_held:
        if (folder / _HEADER).exists():
            _check_same(folder, wanted)
            _warn_of_another_processor(folder)
        else:
            header = heading("study", _version_for(wanted)) | {"processor": processor()}
            header["definition"] = wanted
            write_atomically(folder / _HEADER, json.dumps(header, indent=1) + "\n")
        yield Journal(folder, runs, is_held)


def _version_for(definition: dict[str, Any]) -> int:
    """A design whose arms differ in their schedule has those as text."""
    schedule = definition.get("design", {}).get("schedule")
    return WITH_ARMS if schedule and isinstance(schedule[0], str) else FORMAT_VERSION


def _warn_of_another_processor(folder: Path) -> None:
    begun_on = read_header(folder).get("processor", processor())
    if begun_on != processor():
        logging.getLogger("fastbranch").warning(
            f"the study was begun on the processor {begun_on}, and this is {processor()}; "
            + DIFFERENT_RESULTS
        )


def _check_same(folder: Path, wanted: dict[str, Any]) -> None:
    held = read_header(folder)["definition"]
    differing = [key for key in held | wanted if held.get(key) != wanted.get(key)]
    if differing:
        raise InputError(
            f"{folder} holds a different study (it differs in {', '.join(differing)}); "
            "choose another folder"
        )


@contextmanager
def _locked(folder: Path) -> Iterator[Callable[[], bool]]:
    """Keep other processes out until this one is done or ends, however it ends.

    Yields a test of whether that still holds, since a stalled process can lose a lease.
    """
    from filelock import FileLock, Timeout

    lock: BaseFileLock = FileLock(folder / _LOCK, fallback_to_soft=False)
    with writing(folder / _LOCK):
        try:
            try:
                lock.acquire(blocking=False)
            except Timeout:  # which is an OSError too
                raise
            except (OSError, NotImplementedError):  # file systems refuse flock in several ways
                lock = _lease(folder)
        except Timeout:
            raise InputError(f"{folder} is in use by a study that is still running") from None
    try:
        yield lambda: getattr(lock, "compromise", None) is None
    finally:
        lock.release()


def _lease(folder: Path) -> BaseFileLock:
    """Take a file that lapses unless its holder renews it, so a killed study's does by itself."""
    from filelock import SoftFileLease, Timeout

    lease = SoftFileLease(folder / _LEASE, lease_duration=_LEASE_SECONDS)
    with suppress(Timeout):
        lease.acquire(blocking=False)
        return lease
    patience = 1.5 * _LEASE_SECONDS
    logging.getLogger("fastbranch").info(
        f"Waiting up to {patience:.0f} s to see whether the study in {folder} is still running."
    )
    lease.acquire(timeout=patience)
    return lease


def _encode(record: Record) -> bytes:
    return _line(json.dumps(plain(record), separators=(",", ":"), allow_nan=False).encode())


def _line(body: bytes) -> bytes:
    return b'{"crc":"%08x","record":%b}\n' % (zlib.crc32(body), body)


def _decode(line: bytes) -> Record | None:
    """The record in a line; None if the line does not match its checksum."""
    line = line.rstrip(b"\r\n") + b"\n"
    body = line[_BODY_AT : -len(b"}\n")]
    if not body or line != _line(body):
        return None
    return Record(**json.loads(body))
