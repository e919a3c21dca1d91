"""One year's claims, delivered or asked for in costly ways: in small files, among empty years, or partly late."""

import argparse
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.harness import hardware, print_table, verdict
from benchmarks.national import RSMR, WARM_UP_CLAIMS, YEAR, clear, from_nothing, measured, simulated

FILES = 5_000
_STAYS = "raw/claims/inpatient_*.csv"


def _copy(root: Path, scratch: Path) -> tuple[Path, str, list[str]]:
    """The folder without its inpatient claims; and their header and lines."""
    shutil.rmtree(copy := scratch / "copy", ignore_errors=True)
    clear(root)
    shutil.copytree(root, copy, ignore=shutil.ignore_patterns(Path(_STAYS).name))
    texts = [file.read_text().splitlines(keepends=True) for file in sorted(root.glob(_STAYS))]
    return copy, texts[0][0], [line for lines in texts for line in lines[1:]]


def small_files(root: Path, scratch: Path) -> tuple[float, float]:
    def seconds(files: int) -> float:
        copy, header, lines = _copy(root, scratch)
        for number in range(files):
            own = lines[number * len(lines) // files : (number + 1) * len(lines) // files]
            (copy / f"raw/claims/part_{number:04}.csv").write_text("".join([header, *own]))
        return measured(RSMR, "check", "--data", copy).seconds

    return seconds(FILES), seconds(1)


def empty_years(root: Path, scratch: Path) -> tuple[float, float]:
    return from_nothing(root, years="1900-2100").seconds, from_nothing(root).seconds


def late_claims(root: Path, scratch: Path) -> tuple[float, float]:
    """Every twelfth claim comes after the year was published."""
    copy, header, lines = _copy(root, scratch)
    late = [header, *lines[::12]]
    del lines[::12]
    (copy / "raw/claims/first.csv").write_text("".join([header, *lines]))
    from_nothing(copy)
    (copy / "raw/claims/late.csv").write_text("".join(late))
    added = measured(RSMR, "run", "--data", copy, "--year", YEAR)
    if (parsed := re.findall(r"(?m)^Read (\S+):", added.log)) != ["raw/claims/late.csv"]:
        raise SystemExit(f"Only the new file should be parsed, and these were: {parsed}")
    return added.seconds, from_nothing(copy).seconds


WORK: dict[str, tuple[Callable[[Path, Path], tuple[float, float]], str, str, float]] = {
    "files": (small_files, f"rsmr check on {FILES:,} files", "the same rows in one", 5),
    "years": (empty_years, "--year 1900-2100", "that year alone", 1.5),
    "month": (late_claims, "a month's claims added", "that year from nothing", 0.75),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=1_000_000)
    parser.add_argument("--only", nargs="+", choices=[*WORK], default=[*WORK])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--clinical", action="store_true", help="with clinical values, for the hybrid measure")
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        from_nothing(simulated(scratch, WARM_UP_CLAIMS, arguments.clinical))  # Compiles the kernels.
        root = simulated(scratch, arguments.claims, arguments.clinical)
        for work, name, beside, most in map(WORK.__getitem__, arguments.only):
            own, other = map(median, zip(*(work(root, scratch) for _ in range(arguments.rounds)), strict=True))
            rows.append([name, own, beside, other, own / other, f"{most}: {verdict(own <= most * other)}"])
    print(f"{arguments.claims:,} claims a year; median seconds of {arguments.rounds}. {hardware()}\n")
    print_table(["work", "seconds", "beside", "seconds", "ratio", "target"], rows)


if __name__ == "__main__":
    main()
