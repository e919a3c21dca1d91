"""The intercensal files of the 1990s (STCH-icenYYYY.txt): no header, no totals, four races."""

import re

import numpy as np

from pipeline.errors import InputError
from pipeline.population import records
from pipeline.population.pieces import CELLS, Kind, Piece, Series
from pipeline.population.rows import arrange, distinct

RECORD = re.compile(r"\s*9\d\s+\d{4,5}(?:\s+\d+){4}\s*")
_SERIES = Series(is_intercensal=True, vintage=2000)
_HISPANIC = 2
_AHRQ_RACES = [0, 1, 4, 3]
"""Where White, Black, American Indian, and Asian or Pacific Islander go. No one is of the sixth race."""


def read(lines: list[str], name: str) -> list[Piece]:
    year, county, age_group, race_sex, origin, count = records.blank_separated(lines, name, 6)
    if county.max() > 99_999:
        raise InputError(f"{name}: {county.max()} is not a five-digit county code. Download the file again.")
    counties, years = distinct(county), np.intersect1d(distinct(year), range(90, 100))
    axes = {
        "year": (year, years),
        "county": (county, counties),
        "age group": (age_group, np.arange(19)),
        "race-sex": (race_sex, np.arange(1, 9)),
        "origin": (origin, np.arange(1, 3)),
    }
    table = arrange(name, axes, count).reshape(len(years), len(counties), 19, 4, 2, 2)
    table[:, :, 1] += table[:, :, 0]
    others, hispanic = table[:, :, 1:].transpose(5, 0, 1, 4, 2, 3)
    counts = np.zeros((len(years), len(counties), *CELLS), np.int32)
    counts[..., _AHRQ_RACES] = others
    counts[..., _HISPANIC] = hispanic.sum(axis=-1)
    return [
        Piece(Kind.COUNTS, name, _SERIES, 1900 + year, counties, counts[index])
        for index, year in enumerate(years.tolist())
    ]
