"""What MkDocs needs, beyond `.mkdocs.yml`, to make a site of pages that also read as plain files.

The README becomes the front page, links to files outside `docs/` get a copy to point at, and the
reference gets an entry for each public name.
"""

import ast
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
README = ROOT / "README.md"
FRONT_PAGE = "index.md"
PUBLIC_NAMES = "<!-- public names -->"
# The path in a Markdown link, without its anchor. One with a colon is a URL.
RELATIVE_LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")
STYLE = """
img { max-width: 100%; }
div[role="main"] table { display: block; overflow-x: auto; }
.doc-object { margin-top: 2em; }
.doc-contents { padding-left: 1em; }
.doc-label { font-size: 60%; }
"""


def site_path(target: Path) -> str:
    """Where a file of the repository lies in the site."""
    if target == README:
        return FRONT_PAGE
    if target.is_relative_to(DOCS):
        return target.relative_to(DOCS).as_posix()
    # As .txt, a browser shows the file instead of downloading it.
    return f"repository/{target.relative_to(ROOT).as_posix()}.txt"


def linked_files(page: Path) -> set[Path]:
    """The files of the repository that a page links to."""
    links = RELATIVE_LINK.findall(page.read_text(encoding="utf-8"))
    targets = {(page.parent / link).resolve() for link in links}
    return {target for target in targets if target.is_file() and target.is_relative_to(ROOT)}


def imported_names(module: Path) -> list[str]:
    """The names that a module imports from others, in alphabetical order."""
    statements = ast.parse(module.read_text(encoding="utf-8")).body
    imports = [statement for statement in statements if isinstance(statement, ast.ImportFrom)]
    return sorted(alias.name for statement in imports for alias in statement.names)


def reference_entries() -> str:
    """A request to mkdocstrings for each public name, under headings."""
    names = imported_names(ROOT / "fastbranch" / "__init__.pyi")
    names = [name for name in names if name not in ("plot", "__version__")]
    sections = {
        "Functions": [name for name in names if name[0].islower()],
        "Classes": [name for name in names if name[0].isupper()],
        "Plots": [f"plot.{name}" for name in imported_names(ROOT / "fastbranch" / "plot.py")],
    }
    blocks = ["`fastbranch.__version__` is the release, as a string."]
    for heading, members in sections.items():
        blocks.append(f"## {heading}")
        blocks.extend(f"::: fastbranch.{member}" for member in members)
    return "\n\n".join(blocks)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the style sheet, the README, and the other files outside `docs/` that pages link to."""
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "site.css", content=colours + STYLE))
    sources = {README}
    for page in [README, *DOCS.glob("*.md")]:
        sources |= linked_files(page)
    for source in sorted(sources):
        if not source.is_relative_to(DOCS):
            files.append(File.generated(config, site_path(source), abs_src_path=str(source)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point links at the files' places in the site, and fill in the reference."""
    source = Path(page.file.abs_src_path).resolve()
    linked = linked_files(source)

    def relink(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        # A broken link stays as it is, for MkDocs to report.
        return site_path(target) if target in linked else link[0]

    markdown = RELATIVE_LINK.sub(relink, markdown)
    if PUBLIC_NAMES in markdown:
        markdown = markdown.replace(PUBLIC_NAMES, reference_entries())
    return markdown
