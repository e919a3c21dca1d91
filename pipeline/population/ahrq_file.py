"""AHRQ's population file in its two layouts: fixed columns (to version 4.5), and with a header line.

AHRQ's programs find a year by its position. So a written file always starts at the layout's first year,
with zeros for years that were not built, and a county's zeros are read back as "not reported".
"""

import re
from collections.abc import Sequence
from pathlib import Path, PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline import sql
from pipeline.errors import InputError
from pipeline.population.arrays import arrange, blank_separated, distinct, fixed_width
from pipeline.population.pieces import CELL_COUNT, CELLS, FIRST_YEAR, Kind, Piece, Series
from pipeline.population.projection import Population

FIXED_RECORD = re.compile(r"\d{5} [12] [ \d]\d [1-6](?:[ \d]{6}\d)+\s*")
_KEY_SPANS = ((0, 5), (6, 7), (8, 10), (11, 12))
_KEY_WIDTH, _COUNT_WIDTH, _RECORD_LENGTH, _LAST_YEAR_OF_SOURCE = 12, 7, 150, 2013
_LATER_FIRST_YEAR = 2000
_COUNTIES_AT_ONCE = 32


def fixed_name(population: Population) -> str:
    return f"POP95T{population.years[-1] % 100:02d}.txt"


def headed_name(population: Population) -> str:
    years = _headed_years(population)
    return f"{years[0]}-{years[-1]}_Population_File.txt"


def write_fixed(population: Population, path: Path) -> None:
    """Records of 150 bytes with 1995 in columns 13-19; they grow by 7 bytes for each year after 2013."""
    years = range(FIRST_YEAR, max(population.years[-1], _LAST_YEAR_OF_SOURCE) + 1)
    _write(population, path, b"", years, _COUNT_WIDTH, _RECORD_LENGTH)


def write_headed(population: Population, path: Path) -> None:
    years = _headed_years(population)
    header = " ".join(["FIPSTCO SEXCAT POPCAT RACECAT", *(f"POP_{year}" for year in years)])
    _write(population, path, f"{header}\n".encode(), years, _COUNT_WIDTH + 1, 0)


def read_fixed(db: sql.Connection, lines: list[str], name: str) -> list[Piece]:
    width = len(next(filter(str.strip, lines)).rstrip())
    counts = [(start, start + _COUNT_WIDTH) for start in range(_KEY_WIDTH, width, _COUNT_WIDTH)]
    first = _named_first_year(name) or FIRST_YEAR
    columns = fixed_width(db, lines, name, [*_KEY_SPANS, *counts])
    return _pieces(name, range(first, first + len(counts)), columns)


def read_headed(lines: list[str], name: str) -> list[Piece]:
    start = next(number for number, line in enumerate(lines, 1) if line.strip())
    header, body = lines[start - 1], lines[start:]
    fields = len(next(filter(str.strip, body)).split())
    years: Sequence[int] = [int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", header)]
    if len(years) != fields - 4:
        first = _named_first_year(name)
        if first is None:
            raise InputError(
                f"{name}, line {start}: the header does not name the {fields - 4} years. Put them in the file's "
                "name, as AHRQ does: 2000-2023_Population_Files.txt."
            )
        years = range(first, first + fields - 4)
    return _pieces(name, years, blank_separated(body, name, fields, first_line=start + 1))


def _named_first_year(name: str) -> int | None:
    name = PurePath(name).name.upper()
    if match := re.search(r"((?:19|20)\d\d)[-_]20\d\d", name):
        return int(match[1])
    match = re.search(r"POP(\d\d)T\d\d", name)
    return int(match[1]) + (1900 if match[1] >= "90" else 2000) if match else None


def _pieces(name: str, years: Sequence[int], columns: list[np.ndarray]) -> list[Piece]:
    county, sex, age_group, race, *by_year = columns
    counties = distinct(county)
    axes = {
        "county": (county, counties),
        "sex": (sex, np.arange(1, 3)),
        "age group": (age_group, np.arange(1, 19)),
        "race": (race, np.arange(1, 7)),
    }
    counts = arrange(name, axes, np.column_stack(by_year))
    has_people = counts.sum(axis=(1, 2, 3)).T > 0
    reported = [index for index in range(len(years)) if has_people[index].any()]
    return [
        Piece(
            Kind.COUNTS,
            name,
            Series(is_ahrq=True, vintage=years[reported[-1]]),
            years[index],
            counties[has_people[index]],
            counts[..., index][has_people[index]],
        )
        for index in reported
    ]


def _headed_years(population: Population) -> range:
    first = FIRST_YEAR if population.years[0] < _LATER_FIRST_YEAR else _LATER_FIRST_YEAR
    return range(first, population.years[-1] + 1)


def _write(population: Population, path: Path, header: bytes, years: range, width: int, length: int) -> None:
    if population.counts.max() >= 10**_COUNT_WIDTH:
        raise InputError("A count has more than the 7 digits of AHRQ's layout. Check the Census files.")
    # One county's records, with zeros for the county and for every year. Arrow pads the counts that fill it, since
    # numpy.savetxt would miss the target of benchmarks/population.py.
    template = b"".join(
        (b"00000 %d %2d %d" % (sex + 1, age + 1, race + 1) + b"0".rjust(width) * len(years)).ljust(length) + b"\n"
        for sex, age, race in np.ndindex(CELLS)
    )
    block = np.tile(np.frombuffer(template, np.uint8).reshape(CELL_COUNT, -1), (_COUNTIES_AT_ONCE, 1, 1))
    start = _KEY_WIDTH + width * years.index(population.years[0])
    codes = np.frombuffer(b"".join(b"%05d" % county for county in population.counties), np.uint8)
    with path.open("wb") as file:
        file.write(header)
        for first in range(0, len(population.counties), _COUNTIES_AT_ONCE):
            counties = slice(first, first + _COUNTIES_AT_ONCE)
            counts = population.counts[counties]
            lines = block[: len(counts)]
            lines[:, :, :5] = codes.reshape(-1, 1, 5)[counties]
            cells = pc.ascii_lpad(pa.array(counts.ravel()).cast(pa.string()), width)
            text = np.frombuffer(cells.buffers()[2], np.uint8, counts.size * width).reshape(len(counts), CELL_COUNT, -1)
            lines[:, :, start : start + text.shape[-1]] = text
            file.write(lines.data)
