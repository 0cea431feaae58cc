"""Writing files so that a reader sees the old content or the new, and never a part."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastbranch.errors import InputError


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file if a write fails, as on a full disk."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_atomically(path: str | os.PathLike[str], content: bytes | Iterable[str]) -> None:
    """Write bytes, text, or pieces of text that need not fit in memory together."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    with writing(path):
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(scratch, "xb") as file:
                if isinstance(content, bytes):
                    file.write(content)
                else:
                    pieces = [content] if isinstance(content, str) else content
                    file.writelines(piece.encode(errors="backslashreplace") for piece in pieces)
                file.flush()
                os.fsync(file.fileno())
            keep_permissions(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)


def keep_permissions(old: Path, new: Path) -> None:
    """Give a file the permissions and the group of any that it will replace."""
    with suppress(OSError):  # some file systems have none, and the group may not be the user's
        shutil.copymode(old, new)
        if hasattr(os, "chown"):
            os.chown(new, -1, old.stat().st_gid)


def check_output(path: Path | None, force: bool, folder: bool = False, flag: str = "-o") -> None:
    """Before any work is done, refuse an output that is taken or cannot be written."""
    if path is None:
        return
    if path.exists() and path.is_dir() != folder:
        raise InputError(f"{flag} needs a {'folder' if folder else 'file'}, and {path} is not one")
    if path.exists() and not force:
        advice = f"choose another {flag}, or pass --force to replace"
        if not folder:
            raise InputError(f"{path} already exists; {advice}")
        if any(path.iterdir()):
            raise InputError(f"{path} already holds files; {advice}")
    # Missing folders will be made, so it is the nearest existing one that must be writable.
    absolute = path.absolute()
    candidates = [absolute, *absolute.parents] if folder else list(absolute.parents)
    home = next(candidate for candidate in candidates if candidate.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(f"cannot write {path}: {home} is not a writable folder")
