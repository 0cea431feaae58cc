"""A `fastbranch serve` for tests to use, and files to give it."""

import io
import os
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil

import fastbranch as fb

ROOT = Path(__file__).parent.parent
EXPORT, EXPORT_MAP = (ROOT / "docs/tutorial" / name for name in ("plate1.txt", "plate1-map.csv"))
HTML_NAME = "<img src=x onerror=alert(1)>"


@contextmanager
def served(folder, *args):
    """Run the command with its temporary files in `folder`, and give its address and process."""
    with subprocess.Popen(
        [sys.executable, "-m", "fastbranch", "serve", *(args or ["--no-browser"])],
        stdout=subprocess.PIPE,
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(folder)},
        text=True,
    ) as process:
        try:
            address = process.stdout.readline().strip()
            yield SimpleNamespace(address=address, process=process, folder=folder)
        finally:
            process.terminate()


def workers_of(server):
    return psutil.Process(server.process.pid).children(recursive=True)


def tidy(*drugs):
    """The simulated example as text; with drugs, once under each of their names."""
    frame = fb.example("simulated").to_frame()
    if drugs:
        frame = pd.concat([frame.assign(drug=drug) for drug in drugs])
        frame = frame[(frame["dose"] > 0) | (frame["drug"] == drugs[0])]
        frame.loc[frame["dose"] == 0, "drug"] = "DMSO"
    return frame.to_csv(index=False).encode()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as files:
        return {name: files.read(name) for name in files.namelist()}
