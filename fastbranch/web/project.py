"""What the server remembers: each upload, what was typed for it, and its jobs."""

from __future__ import annotations

import os
import re
import secrets
import threading
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from werkzeug.datastructures import FileStorage, MultiDict

from fastbranch.readers.cells.decoding import check_size
from fastbranch.storage.atomic import writing
from fastbranch.web import results
from fastbranch.web.jobs import Job, Workers
from fastbranch.web.plate import Marks
from fastbranch.web.reading import Inputs, Upload
from fastbranch.web.worker import DONE, Work

READING, ANALYSIS = "reading", "analysis"  # the names of jobs; questions have theirs too
_LONGEST_NAME = 255  # of a file, on any common file system


@dataclass
class Project:
    """One file of counts, or one saved result, on its way through the page."""

    key: str
    inputs: Inputs
    saved: Upload | None = None
    seed: int = 0
    marks: Marks = field(default_factory=dict)
    typed: dict[str, MultiDict[str, str]] = field(default_factory=dict)  # by form
    refusals: dict[str, str] = field(default_factory=dict)  # of what was typed, by form
    jobs: dict[str, Job] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What the user would call it."""
        uploads = [self.saved] if self.saved else self.inputs.counts
        return ", ".join(own.name for own in uploads) or f"The example “{self.inputs.example}”"

    def result(self, name: str) -> Any:
        """What a job gave, or None unless it has ended well."""
        ending = self.jobs[name].ending if name in self.jobs else None
        return ending.result if ending and ending.state == DONE else None

    def refusal(self, name: str) -> str:
        """Why a form was refused or its job failed, with files under the user's names for them."""
        ending = self.jobs[name].ending if name in self.jobs else None
        message = self.refusals.get(name) or (ending.message if ending else "")
        for upload in filter(None, [*self.inputs.counts, self.inputs.plate_map, self.saved]):
            message = message.replace(str(upload.path), upload.name)
        return message


class Desk:
    """All the projects of one run of the server, whose files are in a temporary `folder`."""

    def __init__(self, folder: Path) -> None:
        self.projects: dict[str, Project] = {}
        self.lock = threading.RLock()  # held while a request changes a project
        self._folder = folder
        self._numbers = count(1)
        self._workers = Workers(folder)
        self._warm_up = self._workers.start("Getting ready", results.warm_up)

    def new_project(self, inputs: Inputs, saved: Upload | None = None) -> Project:
        """Begin a project."""
        project = Project(secrets.token_hex(4), inputs, saved)
        self.projects[project.key] = project
        return project

    def new_path(self) -> Path:
        """A place for a file or a folder. It is a number, so no user has a say in it."""
        return self._folder / f"{next(self._numbers):06d}"

    def keep(self, file: FileStorage) -> Upload:
        """Store an upload, if it is within the readers' limit."""
        name = re.split(r"[/\\]", file.filename or "")[-1][-_LONGEST_NAME:] or "upload"
        check_size(file.stream.seek(0, os.SEEK_END), name)
        file.stream.seek(0)
        path = self.new_path()
        with writing(name):
            file.save(path)
        return Upload(path, name)

    def start(self, project: Project, name: str, label: str, work: Work) -> None:
        """Begin one of a project's jobs, in place of its last run and all that rested on that."""
        self.forget(project, name)
        # Two processes that compile the same kernels would only slow each other.
        after = None if name == READING else self._warm_up
        project.jobs[name] = self._workers.start(label, work, after)

    def forget(self, project: Project, name: str) -> None:
        """Drop a job, and those that rest on it."""
        kept = {READING: set(), ANALYSIS: {READING}}.get(name, project.jobs.keys() - {name})
        for outdated in project.jobs.keys() - kept:
            self._workers.cancel(project.jobs.pop(outdated))
        project.refusals.pop(name, None)

    def cancel(self, job: Job) -> None:
        """Stop a job."""
        self._workers.cancel(job)

    def close(self) -> None:
        """Stop all work."""
        self._workers.close()
