"""The manual as a site: it is complete, needs no network, and a broken link fails its build."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastbranch as fb

pytest.importorskip("mkdocs")
pytest.importorskip("mkdocstrings_handlers.python")

ROOT = Path(__file__).parent.parent


def build(config, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--config-file", config, "--site-dir", site]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    run = build(ROOT / ".mkdocs.yml", folder)
    assert run.returncode == 0, run.stderr
    return folder


def test_the_front_page_is_the_readme(site):
    page = (site / "index.html").read_text(encoding="utf-8")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert page.count("<h2 id=") == readme.count("\n## ")
    assert 'href="input-files.html"' in page
    assert (site / "repository/LICENSE.txt").read_bytes() == (ROOT / "LICENSE").read_bytes()


def test_the_reference_has_every_public_name(site):
    page = (site / "reference.html").read_text(encoding="utf-8")
    names = [name for name in fb.__all__ if name not in ("plot", "__version__")]
    names += [f"plot.{name}" for name in fb.plot.__all__]
    entries = dict(re.findall(r'<h3 id="fastbranch\.([\w.]+)"(.*?)(?=<h3|\Z)', page, re.DOTALL))
    assert sorted(entries) == sorted(names)
    for name, entry in entries.items():
        assert "<p>" in entry, f"{name} has no text"


def test_nothing_loads_from_the_network(site):
    remote = r"""["']?(?:https?:)?//"""
    for page in site.rglob("*.html"):
        loads = rf"<(?:script|link|img|iframe)\b[^>]*(?:src|href)={remote}"
        assert not re.findall(loads, page.read_text(encoding="utf-8")), page.name
    for sheet in site.rglob("*.css"):
        loads = rf"(?:url\(|@import\s*){remote}"
        assert not re.findall(loads, sheet.read_text(encoding="utf-8")), sheet.name


@pytest.mark.parametrize(
    ("page", "target", "complaint"),
    [
        ("README.md", "docs/guide.md#guide", None),
        ("README.md", "docs/absent.md", "absent.md"),
        ("docs/guide.md", "../README.md#absent", "#absent"),
    ],
)
def test_only_a_broken_link_fails_the_build(tmp_path, page, target, complaint):
    """Builds two pages with the real settings and hooks."""
    (tmp_path / "docs").mkdir()
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts" / "site_hooks.py", tmp_path / "scripts")
    settings = (ROOT / ".mkdocs.yml").read_text(encoding="utf-8").split("\nnav:")[0]
    (tmp_path / ".mkdocs.yml").write_text(settings + "\nnav: [index.md, guide.md]\n")
    (tmp_path / "README.md").write_text("# Home\n")
    (tmp_path / "docs" / "guide.md").write_text("# Guide\n")
    with (tmp_path / page).open("a") as file:
        file.write(f"\n[A link]({target})\n")

    run = build(tmp_path / ".mkdocs.yml", tmp_path / "site")
    if complaint is None:
        assert run.returncode == 0, run.stderr
    else:
        assert run.returncode != 0
        assert complaint in run.stderr
