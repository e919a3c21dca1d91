"""A hospital's rating, and what drives it."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipeline import sql
from pipeline.explain.lookup import open_year, own_rows
from pipeline.explain.private import private_file
from pipeline.explain.rating import WHY_BASES_DIFFER, Standing
from pipeline.report.drivers import division_contributions
from pipeline.report.text import write_csv
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

# A hospital that lacks an element this often is worth a line: the median stands in for its patients' values.
_NOTABLE_FILL = 0.2


def explain_hospital(workspace: Workspace, year: int, hospital_id: str) -> list[str]:
    with open_year(workspace, year) as db:
        standing = Standing.read(workspace, db, year, hospital_id)
        lines = [f"Hospital {hospital_id}, {standing.period}: {standing.measure}", *_rating_lines(standing)]
        if standing.has_rate:
            lines += ["", *_basis_lines(standing), "", *_division_lines(db, standing)]
        listed = ", ".join(f"{disposition} {count:,}" for disposition, count in standing.claims.items())
        claims = f"Its {counted(sum(standing.claims.values()), 'claim')}: {listed}."
        return [*lines, "", claims, *_fill_lines(db, hospital_id)]


def write_stays(workspace: Workspace, year: int, hospital_id: str, path: Path) -> int:
    """The hospital's index stays with each one's risk, for chart review. Returns how many."""
    with open_year(workspace, year) as db:
        stays = db.sql(sql.query_text("explain/hospital_stays"), params={"hospital_id": hospital_id}).df()
    with private_file(workspace.root, path) as partial:
        write_csv(stays, partial)
    return len(stays)


def _rating_lines(standing: Standing) -> Iterator[str]:
    rating, outcomes = standing.rating, standing.outcomes
    yield f"  Rating: {standing.verdict}."
    if standing.has_rate:
        yield f"  Rate {standing.rate}"
        yield (
            f"  {rating['observed']:,} of {counted(rating['volume'], 'patient')} died, and "
            f"{outcomes['expected']:,.1f} were expected to (exact one-sided p = {outcomes['p_value']:.2g})."
        )
    yield from (f"  Caution: {caution}" for caution in standing.cautions())
    yield from (f"  Warning, {check}: {message}" for check, message in standing.warnings())
    if failed := standing.failed_checks():
        yield f"  Checks that failed: {', '.join(failed)}."


def _basis_lines(standing: Standing) -> Iterator[str]:
    yield "Other bases, which are not the rating:"
    yield from (f"  {basis}: {result}." for basis, result in standing.other_bases())
    yield WHY_BASES_DIFFER


def _division_lines(db: sql.Connection, standing: Standing) -> Iterator[str]:
    score, cells = standing.rsmr, own_rows(db, "division_smrs", standing.hospital_id)
    if cells:
        rsmr = "left out, at 100% or more" if score["rsmr"] is None else f"{score['rsmr']:.2%}"
        yield (
            f"RSMR {rsmr} = SMR {score['smr']:.3f} x {standing.comparator} rate "
            f"{standing.manifest['facts']['national_rate']:.2%}. Reliability {score['reliability']:.2f}: the lower "
            "it is, the more the SMR is drawn to 1."
        )
        yield "Divisions, strongest push first. The pushes multiply to the SMR. Expected is at an average hospital."
        yield f"  {'division':<29}{'stays':>8}{'deaths':>8}{'expected':>10}{'SMR':>7}{'weight':>8}{'push':>8}"
        for cell in division_contributions(pd.DataFrame(cells)).itertuples():
            yield (
                f"  {cell.division:<29}{cell.volume:>8,}{cell.observed:>8,}{cell.expected:>10,.1f}"
                f"{cell.smr:>7.3f}{cell.weight:>8.1%}{math.expm1(cell.contribution):>+8.2%}"
            )
    if unscored := score["volume"] - sum(cell["volume"] for cell in cells):
        yield f"Stays in divisions without a model, which do not move the SMR: {unscored:,}."


def _fill_lines(db: sql.Connection, hospital_id: str) -> Iterator[str]:
    elements = own_rows(db, "clinical_completeness", hospital_id)
    if often := [
        f"{row['element']} {row['filled_share']:.0%}" for row in elements if row["filled_share"] > _NOTABLE_FILL
    ]:
        yield f"Clinical values often missing: {', '.join(often)}."
