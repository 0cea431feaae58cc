"""Checks the links of a page of the manual, and runs its examples."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import fastbranch as fb

DOCS = Path(__file__).parent.parent / "docs"
TUTORIAL = DOCS / "tutorial.md"
MODELLERS_TUTORIAL = DOCS / "tutorial-modellers.md"


@dataclass
class Examples:
    """What a page's examples left behind."""

    names: dict  # the variables of its Python blocks
    outputs: list[str]  # what each of its commands printed, in order


def broken_links(page):
    """The files that the page links to and that do not exist."""
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    return [target for target in targets if not (page.parent / target).exists()]


def blocks(page):
    """The language and the text of each fenced block."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_examples(page, cli):
    """Run the `python` and `console` blocks in the current folder, and read `toml` and `csv` ones.

    Those marked `sh` need more than a test has.
    """
    examples = Examples(names={"fb": fb}, outputs=[])
    for language, block in blocks(page):
        if language == "python":
            exec(block, examples.names)
        elif language == "console":
            for line in block.replace("\\\n", "").splitlines():
                run = cli(*shlex.split(line, comments=True)[1:])
                assert run.status == 0, (line, run.err)
                examples.outputs.append(run.out)
        elif language == "toml":
            Path("block").write_text(block, encoding="utf-8")
            kind = fb.Study if "[truth]" in block else fb.Model
            assert kind.from_toml("block")
        elif language == "csv":
            Path("block").write_text(block, encoding="utf-8")
            assert fb.read_screens("block")
    return examples
