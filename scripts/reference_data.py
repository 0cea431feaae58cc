"""Build part of the folder that FASTBRANCH_REFERENCE_DATA names, from clones of its sources.

    python scripts/reference_data.py clones out/reference

It finds the published files by their content, converts those that are real screens to tidy files,
and lists what it cannot build. It uses no network. docs/validation.md names the repositories to
clone and their licences. The exit status is 1 if a published file was not found.
"""

import argparse
import csv
import hashlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

AGS_EXAMPLE = Path(__file__).resolve().parent.parent / "fastbranch" / "examples" / "ags.csv"


class Original(NamedTuple):
    """A file as its owners published it."""

    name: str  # in formats/; the repository may call it something else
    repository: str  # on GitHub
    size: int  # in bytes, which spares hashing every file of the clones
    sha256: str


ORIGINALS = [
    Original(
        name="gr_caseC_toy.tsv",
        repository="datarail/gr_metrics",
        size=36_107,
        sha256="49807dab0912b5d7f70c843875974b7a72427e99b6ba89db41042bf4e4dbccb0",
    ),
    Original(
        name="incucyte_vessel_stderr.txt",
        repository="dbgoodman/tcsl-figures",
        size=21_188,
        sha256="cee2a98191cbd5d224cb34f611e98742db54e43ac2d5c716ed94adb84a6cd306",
    ),
    Original(
        name="incucyte_zoom_confluence.PlateMap",
        repository="danboehmler/IncucyteDRC",
        size=32_179,
        sha256="555152c6d9a2fbf0316a75b8f4c8d4c8979612a605d7afb08f0d41073c84e9c7",
    ),
    Original(
        name="incucyte_zoom_confluence.txt",
        repository="danboehmler/IncucyteDRC",
        size=39_963,
        sha256="6696eb8289a1fbd06f818bf6b53bdebaf80a953ec21394bc560c5d746a3c3edb",
    ),
    Original(
        name="incucyte_zoom_per_image.txt",
        repository="uhlitz/incucyter",
        size=121_673,
        sha256="b98ea265201f97d49d4e62cadc6fa24c4fbf350959dfaa3c0fca43de5cf8281e",
    ),
    Original(
        name="meyer_pc9_erlotinib_stacked.xlsx",
        repository="meyer-lab/ps-growth-model",
        size=44_695,
        sha256="5709131e6798f80242ba462f9bf3272d52064b0e08c0f9340f057e71b976e345",
    ),
    Original(
        name="meyer_pc9_latin1_duplicate_headers.csv",
        repository="meyer-lab/ps-growth-model",
        size=15_410,
        sha256="516602e38a2e8055cff30187af8f064e8e553170e4440c878167c0251c07e981",
    ),
    Original(
        name="phenopop_matrix.csv",
        repository="ocbe-uio/PhenoPop",
        size=10_140,
        sha256="dbda84477f141f1aeee89ec4858a111b46b5f47941bd074bd07ae17e39f06095",
    ),
    Original(
        name="quaranta_pc9_sublines_erlotinib.csv",
        repository="QuLab-VU/DIP_rate_NatMeth2015",
        size=91_115,
        sha256="afda4c9c6c7830301f9be2442ca7a6e0a71117a654986d8ce68e634dbd881a00",
    ),
    Original(
        name="vanderbilt_pc9_osimertinib_combo.csv",
        repository="QuLab-VU/MuSyC_Cell",
        size=188_565,
        sha256="a5e8c70bc55a4b5b4442568416c693fc2ec54411e5abbfc491ea311956a32065",
    ),
]

# PhenoPop's matrix has no header: doses go across, and rows by time, then replicate.
BAF3_DOSES = [0, 0.03125, 0.0625, 0.125, 0.25, 0.375, 0.5, 1.25, 2.5, 3.75, 5]  # µM
BAF3_HOURS = range(9, 49, 3)

CANNOT_BUILD = """
This script cannot build the following, since the names and layouts of their originals are not
recorded. Tests that need them will fail. docs/validation.md gives each one's source and content.

Tidy files with the columns dose,replicate,time,count:
  baf3/mix-4to1.csv, baf3/sensitive-500.csv, baf3/resistant-250.csv
  published/base/, published/relaxed-drug/, published/free-initial/, limited-division/
Tidy files with the columns cell_line,drug,dose,replicate,time,count, in hours since the drug:
  plates/brock_doxorubicin_pulse24h.csv
  plates/emond_mcf7_mixtures.csv, which also has resistant_count
  plates/heiser_breast.csv
  plates/meyer_pc9_erlotinib_confluence.csv, of other experiments than the files in formats/
  plates/paudel_lines.csv, plates/paudel_skmel5.csv
  plates/paudel_subclones.csv, plates/paudel_vem_dab.csv
  plates/phenopop_nsclc.csv
  plates/strobl_olaparib_confluence.csv
  plates/thunor_hts007.csv
  in plates/harris_pc9_sublines.csv, the two wells at 12 uM of each of DS3, DS4 and DS5
The authors' parameters and likelihoods, as JSON:
  expected.json in each of the four folders above
  published/ags-expected.json, published/colo858-estimate.json"""


def find_originals(clones: Path) -> dict[str, bytes]:
    """The content of each original that lies anywhere under `clones`, by its name in formats/."""
    sizes = {original.size for original in ORIGINALS}
    names = {original.sha256: original.name for original in ORIGINALS}
    contents = {}
    for folder, subfolders, files in os.walk(clones):
        if ".git" in subfolders:
            subfolders.remove(".git")
        for file in files:
            path = Path(folder, file)
            if not path.is_file() or path.stat().st_size not in sizes:
                continue
            content = path.read_bytes()
            digest = hashlib.sha256(content).hexdigest()
            if digest in names:
                contents[names[digest]] = content
    return contents


def csv_bytes(header: str, rows: list[tuple[object, ...]]) -> bytes:
    """A CSV file of values that need no quotes."""
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return "".join(f"{line}\n" for line in lines).encode()


# The conversions do not use fastbranch's readers, since those are tested against the results.
def tidy_baf3(original: bytes) -> bytes:
    """PhenoPop's matrix as a tidy file, in which a missing count is empty."""
    matrix = list(csv.reader(original.decode().splitlines()))
    replicates = len(matrix) // len(BAF3_HOURS)
    rows = []
    for column, dose in enumerate(BAF3_DOSES):
        for replicate in range(replicates):
            for scan, hour in enumerate(BAF3_HOURS):
                count = matrix[scan * replicates + replicate][column]
                rows.append((dose, replicate + 1, hour, "" if count == "NaN" else count))
    return csv_bytes("dose,replicate,time,count", rows)


def tidy_pc9_clones(original: bytes) -> bytes:
    """The Quaranta lab's table of PC9 clones as a tidy file."""
    records = list(csv.DictReader(original.decode().splitlines()))
    records.sort(key=lambda r: (r["cellLine"], float(r["conc"]), r["ID"], float(r["time"])))
    rows = []
    for record in records:
        clone = f"PC9-{record['cellLine']}"
        dose = f"{float(record['conc']):g}"
        rows.append((clone, "erlotinib", dose, record["ID"], record["time"], record["NumNuclei"]))
    return csv_bytes("cell_line,drug,dose,replicate,time,count", rows)


def reference_files(originals: dict[str, bytes]) -> dict[str, bytes]:
    """The content of each file that these originals allow, by its path in the folder."""
    files = {f"formats/{name}": content for name, content in originals.items()}
    files["published/ags.csv"] = AGS_EXAMPLE.read_bytes()
    if matrix := originals.get("phenopop_matrix.csv"):
        files["baf3/mix-1to1.csv"] = tidy_baf3(matrix)
    if table := originals.get("quaranta_pc9_sublines_erlotinib.csv"):
        files["plates/harris_pc9_sublines.csv"] = tidy_pc9_clones(table)
    return files


def write_files(files: dict[str, bytes], folder: Path) -> None:
    """Write the files, but keep any that differs: it may have been completed by hand."""
    for name, content in sorted(files.items()):
        path = folder / name
        if path.exists() and path.read_bytes() != content:
            print(f"kept       {name}, which differs; delete it to build it again")
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        print(f"built      {name}")


def main(arguments: list[str] | None = None) -> int:
    """Build the folder, and return the exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clones", type=Path, help="a folder that holds the cloned repositories")
    parser.add_argument("folder", type=Path, help="the folder to build")
    args = parser.parse_args(arguments)
    if not args.clones.is_dir():
        parser.error(f"{args.clones} is not a folder")

    try:
        originals = find_originals(args.clones)
        write_files(reference_files(originals), args.folder)
    except OSError as error:
        parser.error(str(error))
    missing = [original for original in ORIGINALS if original.name not in originals]
    for original in missing:
        print(f"not found  formats/{original.name}, from github.com/{original.repository}")
    if missing:
        print("A file must match byte for byte. Clone with `git -c core.autocrlf=false clone`,")
        print("and try an older commit if its owners have changed it.")
    print(CANNOT_BUILD)
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
