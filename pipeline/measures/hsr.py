"""The discharge sheets of CMS's Hospital-Specific Report (HSR), and a ratio with fewer readmissions."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import expit

from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.ingest.formats.workbook import sheet_rows
from pipeline.ingest.values.numbers import readings
from pipeline.measures.cms_model import derived_tau2
from pipeline.stats.models.division import division_smrs
from pipeline.wording import plain

_HOSPITAL, _AVERAGE = "HOSP_EFFECT", "AVG_EFFECT"
_MEASURE = re.compile(r"for the (.+?) 30-Day", re.IGNORECASE)
# CMS's examples give 0.015 to 0.084. Far outside that, stays were removed or changed, or digits were lost.
_PLAUSIBLE_TAU2 = 0.005, 0.25
_ROUNDED_DECIMALS, _HEADER_ROWS = 5, 50
_RESULTS = "Number of Eligible Discharges", "Number of Readmissions", "Excess Readmission Ratio"
_RATIO_TOLERANCE, _READMISSIONS_TOLERANCE = 1e-6, 0.02
_AS_SENT = "Give the workbook as CMS sent it."


@dataclass(frozen=True)
class DischargeSheet:
    """One measure's index stays."""

    measure: str
    log_odds: np.ndarray
    """At the average hospital."""
    readmissions: int
    effect: float
    """CMS's intercept for this hospital, less the average one."""
    is_checked: bool = False
    """Against the workbook's results, or against the τ² of a model that ships."""

    @property
    def ratio(self) -> float:
        return float(expit(self.log_odds + self.effect).sum() / expit(self.log_odds).sum())

    @property
    def tau2(self) -> float:
        """CMS does not publish it. At the fitted effect, effect = τ² x (observed - predicted readmissions)."""
        return self.effect / self.excess

    @property
    def excess(self) -> float:
        return float(self.readmissions - expit(self.log_odds + self.effect).sum())

    def ratio_with(self, fewer: int) -> float:
        """The national model stays as it is. Which patients came back does not matter to a random intercept."""
        stays = len(self.log_odds)
        readmitted = (np.arange(stays) < self.readmissions - fewer).astype(np.int8)
        return float(division_smrs([""], np.array([0, stays]), readmitted, self.log_odds, self.tau2)["smr"].iloc[0])


def read_sheets(file: Path) -> list[DischargeSheet]:
    """From the workbook, or from one sheet saved as CSV. A sheet without an index stay is left out."""
    if not file.is_file():
        raise InputError(f"{file}: there is no such file.")
    try:
        if file.suffix.lower() == ".csv":
            grids = {str(file): list(csv.reader(decoded(file.read_bytes()).splitlines(keepends=True)))}
        else:
            grids = {f"{file}, sheet {title}": rows for title, (rows, _) in sheet_rows(file).items()}
    except (ValueError, csv.Error) as error:
        raise InputError(f"{file}: {error}") from None
    if not (starts := _headers(grids, _HOSPITAL)):
        raise InputError(
            f"{file}: no sheet has the column {_HOSPITAL}, as an HSR's discharge sheets do. {_AS_SENT} "
            "A CSV file must have commas between its cells."
        )
    results = {}
    for place, (top, columns) in _headers(grids, *_RESULTS).items():
        for row in (row for row in grids[place][top + 1 :] if len(row) > max(columns)):
            results[plain(row[0].partition("[")[0])] = [readings(row[at].strip()).get(".", np.nan) for at in columns]
    return [sheet for place, (at, _) in starts.items() for sheet in _read(place, grids[place], at, results)]


def _column(header: list[str], *starts: str) -> int | None:
    return next((at for at, name in enumerate(header) if plain(name).startswith(tuple(map(plain, starts)))), None)


def _headers(grids: dict[str, list[list[str]]], *names: str) -> dict[str, tuple[int, list[int]]]:
    """The sheets that have these columns after their first, each with the row of its header and their places."""
    return {
        place: (at, columns)
        for place, rows in grids.items()
        for at, row in enumerate(rows[:_HEADER_ROWS])
        if len(columns := [found for name in names if (found := _column(row, name))]) == len(names)
    }


def _read(place: str, rows: list[list[str]], top: int, results: dict[str, list[float]]) -> Iterator[DischargeSheet]:
    """The row under the header has the coefficients. Notes follow the stays, in the first column alone."""
    header = [" ".join(name.split()) for name in rows[top]]
    cells = [[cell.strip() for cell in row] + [""] * (len(header) - len(row)) for row in rows] + [[""] * len(header)]

    def column(*starts: str) -> int:
        if (at := _column(header, *starts)) is None:
            raise InputError(f"{place}, row {top + 1}: there is no column {starts[0]}. {_AS_SENT}")
        return at

    def fault(row: int, at: int, wanted: str) -> InputError:
        return InputError(f"{place}, row {row + 1}, column {header[at]}: this is not {wanted}. {_AS_SENT}")

    def number(row: int, at: int) -> float:
        if "." not in (found := readings(cells[row][at])):
            raise fault(row, at, "a number")
        return found["."]

    def coefficient(at: int) -> float:
        if (value := number(top + 1, at)) and value == round(value, _ROUNDED_DECIMALS):
            raise fault(top + 1, at, "CMS's figure with all its digits")
        return value

    def is_yes(row: int, at: int) -> bool:
        if (word := cells[row][at].lower()) not in ("yes", "no") and not word.startswith("n/a-covid"):
            raise fault(row, at, "Yes or No")
        return word == "yes"

    index, outcome, hospital = column("Index Stay"), column("Unplanned Readmission"), column(_HOSPITAL)
    listed = [row for row in range(top + 2, len(rows)) if any(cells[row][1:])]
    if not (stays := [row for row in listed if is_yes(row, index)]):
        return
    if sorted(number(row, column("ID Number")) for row in listed) != [*range(1, len(listed) + 1)]:
        raise InputError(f"{place}: ID Number does not run from 1 without a gap, as if rows were changed. {_AS_SENT}")
    factors = range(column("Years Over 65", "Age Minus 65"), hospital)
    values = np.array([[number(row, at) for at in factors] for row in stays])
    for row, at in np.argwhere(~np.isin(values[:, 1:], (0, 1)))[:1]:
        raise fault(stays[row], factors[at + 1], "0 or 1")
    average = coefficient(column(_AVERAGE))
    title = _MEASURE.search(" ".join(cells[0]))
    sheet = DischargeSheet(
        title[1] if title else place,
        average + values @ np.array([coefficient(at) for at in factors]),
        sum(is_yes(row, outcome) for row in stays),
        coefficient(hospital) - average,
    )
    yield _checked(sheet, place, results.get(plain(sheet.measure)), derived_tau2(average))


def _checked(sheet: DischargeSheet, place: str, result: list[float] | None, tau2: float | None) -> DischargeSheet:
    """A row that was cut off or changed leaves the sheet at odds with CMS's result, and with the nation's τ²."""
    own = len(sheet.log_odds), sheet.readmissions, sheet.ratio
    if result and not np.allclose(own, result, rtol=0, atol=_RATIO_TOLERANCE):
        raise InputError(f"{place}: its stays do not give the figures of the sheet Hospital Results. {_AS_SENT}")
    is_at_odds = not result and tau2 and abs(sheet.excess - sheet.effect / tau2) > _READMISSIONS_TOLERANCE
    if is_at_odds or not _PLAUSIBLE_TAU2[0] < sheet.tau2 < _PLAUSIBLE_TAU2[1]:
        raise InputError(f"{place}: its stays cannot have given its {_HOSPITAL}, as if cells were changed. {_AS_SENT}")
    return replace(sheet, is_checked=bool(result or tau2))
