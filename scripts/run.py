"""Set up `.venv` if need be, then run a task in it. Needs only Python 3.11 or later.

python3 scripts/run.py serve [ARGS]     open the local page in the browser
python3 scripts/run.py example [ARGS]   analyse the simulated example
python3 scripts/run.py test [ARGS]      run the tests
python3 scripts/run.py lint             run ruff and mypy
python3 scripts/run.py docs [ARGS]      build the manual as a site, in out/site
python3 scripts/run.py setup            only install what those three need
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Two types and any other number compile apart, so two cores can do both before the tests start.
WARM_UP = """
import fastbranch as fb
model = fb.preset("limited-division", G={})
for likelihood in ("clt", "log"):
    fb.fit(model, fb.example("ags"), 1, 0, likelihood=likelihood)
"""


def call(*args: object, cwd: Path = ROOT, quiet: bool = False) -> None:
    """Run a program, and stop if it fails. Only then is a quiet one's output shown."""
    held = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} if quiet else {}
    done = subprocess.run([str(arg) for arg in args], cwd=cwd, errors="replace", **held)
    if done.returncode:
        sys.stderr.write(done.stdout or "")
        sys.exit(done.returncode)


def install(target: str) -> None:
    key = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{target}".encode())
    done = VENV / f"installed-{key.hexdigest()[:16]}"
    if not done.exists():
        print("Installing into .venv ...", file=sys.stderr)
        call(sys.executable, "-m", "venv", VENV)
        # The newest Numba may have no wheel for this platform, and building it needs LLVM.
        options = "--quiet", "--no-compile", "--prefer-binary"
        call(PYTHON, "-m", "pip", "install", *options, "--editable", target, quiet=True)
        done.touch()


def example(args: list[str]) -> None:
    install(".")
    call(PYTHON, "-m", "fastbranch", "analyze", "--example", "simulated", *args, cwd=Path.cwd())


def serve(args: list[str]) -> None:
    install(".[web]")
    command = [str(PYTHON), "-m", "fastbranch", "serve", *args]
    if os.name == "posix":  # the server takes this process's place, and so gets its signals
        os.execv(PYTHON, command)
    with suppress(KeyboardInterrupt):
        call(*command, cwd=Path.cwd())


def setup(args: list[str]) -> None:
    install(".[dev]")


def test(args: list[str]) -> None:
    setup([])
    for process in [subprocess.Popen([PYTHON, "-c", WARM_UP.format(g)], cwd=ROOT) for g in (0, 1)]:
        process.wait()
    call(PYTHON, "-m", "pytest", "-q", "-n", "2", "--dist", "loadfile", *args)


def lint(args: list[str]) -> None:
    setup([])
    call(PYTHON, "-m", "ruff", "check", ".")
    call(PYTHON, "-m", "ruff", "format", "--check", ".")
    # mypy does not follow the mapping of kernels/ to fastbranch.kernels, so it gets a copy.
    with tempfile.TemporaryDirectory() as folder:
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "fastbranch", Path(folder, "fastbranch"), ignore=skip)
        shutil.copytree(ROOT / "kernels", Path(folder, "fastbranch", "kernels"), ignore=skip)
        settings = "--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"
        call(PYTHON, "-m", "mypy", *settings, "fastbranch", *args, cwd=Path(folder))


def docs(args: list[str]) -> None:
    setup([])
    call(PYTHON, "-m", "mkdocs", "build", "--config-file", ".mkdocs.yml", *args)


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (serve, example, test, lint, docs, setup)}
    if sys.version_info < (3, 11) or len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](sys.argv[2:])
