"""What drives a hospital's score."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError
from pipeline.explain.lookup import Row, open_year, rows
from pipeline.mortality.period import OUTCOME_NAMES, year_words
from pipeline.report.drivers import division_contributions
from pipeline.report.text import write_csv
from pipeline.warehouse import published, sql
from pipeline.warehouse.workspace import Workspace

# A hospital that lacks an element this often is worth a line: the median stands in for its patients' values.
_NOTABLE_FILL = 0.2


def explain_hospital(workspace: Workspace, year: int, hospital_id: str) -> list[str]:
    manifest = published.manifest(workspace, "mortality", year)
    with open_year(workspace, year) as db:
        claims = _claims_line(db, year, hospital_id)
        rated = _own(db, "hospital_rsmr", hospital_id)
        if not rated or not manifest:
            return [f"Hospital {hospital_id} has no index stay in {year}, so it has no rate.", claims]
        if rated[0]["category"] == "not_rated":
            causes = [note for note in manifest["notes"] if note.startswith("The saved model was fitted with")]
            return [f"Hospital {hospital_id} is not rated in {year}.", *causes, claims]
        level = manifest["settings"]["intervals"]["level"]
        return [
            *_rate_lines(db, year_words(year, manifest["facts"]), rated[0], manifest["facts"]["national_rate"], level),
            "",
            *_division_lines(db, rated[0]),
            "",
            claims,
            *_fill_lines(db, hospital_id),
        ]


def write_stays(workspace: Workspace, year: int, hospital_id: str, path: Path) -> int:
    """The hospital's index stays with each one's risk, for chart review. Returns how many."""
    if any(path.resolve().is_relative_to(workspace.root / name) for name in ("raw", "reports")):
        raise InputError(f"{path}: raw/ is for input and reports/ is for sharing. Write the stays elsewhere.")
    with open_year(workspace, year) as db:
        stays = db.sql(sql.query_text("explain/hospital_stays"), params={"hospital_id": hospital_id}).df()
    write_csv(stays, path)
    return len(stays)


def _own(db: sql.Connection, table: str, hospital_id: str) -> list[Row]:
    return rows(db, f"FROM {sql.identifier(table)} WHERE hospital_id = $id ORDER BY ALL", id=hospital_id)


def _claims_line(db: sql.Connection, year: int, hospital_id: str) -> str:
    query = "SELECT disposition, count(*) FROM claim_dispositions WHERE hospital_id = $id GROUP BY 1 ORDER BY 2 DESC, 1"
    counts = db.execute(query, {"id": hospital_id}).fetchall()
    if not counts:
        raise InputError(f"No claim of {year} names the hospital {hospital_id}. Check its leading zeros.")
    listed = ", ".join(f"{disposition} {count:,}" for disposition, count in counts)
    return f"Its {sum(count for _, count in counts):,} claims: {listed}."


def _rate_lines(db: sql.Connection, year: str, rate: Row, national: float, level: float) -> Iterator[str]:
    def span(row: Row) -> str:
        return f"{100 * level:g}% interval {row['lower']:.2%} to {row['upper']:.2%}, {row['category']}"

    (joint,) = _own(db, "hospital_rsmr_joint", rate["hospital_id"])
    (outcomes,) = _own(db, "hospital_outcomes", rate["hospital_id"])
    measure = rate["measure"].replace("_", "-")
    yield f"Hospital {rate['hospital_id']}, {year}: {OUTCOME_NAMES[rate['outcome']]}, {measure} measure"
    yield f"  RSMR {rate['rsmr']:.2%} = SMR {rate['smr']:.3f} x national rate {national:.2%}; {span(rate)}."
    yield f"  Joint model {joint['rsmr']:.2%}; {span(joint)}. Probability of being worse: {joint['prob_worse']:.0%}."
    yield (
        f"  {rate['observed']:,} of {rate['volume']:,} patients died, and {outcomes['expected']:,.1f} were expected "
        f"to (one-sided p = {outcomes['p_value']:.2g}, {outcomes['category']})."
    )
    yield f"  Reliability {rate['reliability']:.2f}: the lower it is, the more the rate is drawn to the nation's."


def _division_lines(db: sql.Connection, rate: Row) -> Iterator[str]:
    cells = _own(db, "division_smrs", rate["hospital_id"])
    if cells:
        yield "Divisions, strongest push first. The pushes multiply to the SMR."
        yield f"  {'division':<29}{'stays':>8}{'deaths':>8}{'expected':>10}{'SMR':>7}{'weight':>8}{'push':>8}"
        for cell in division_contributions(pd.DataFrame(cells)).itertuples():
            yield (
                f"  {cell.division:<29}{cell.volume:>8,}{cell.observed:>8,}{cell.expected:>10,.1f}"
                f"{cell.smr:>7.3f}{cell.weight:>8.1%}{math.expm1(cell.contribution):>+8.2%}"
            )
    if unscored := rate["volume"] - sum(cell["volume"] for cell in cells):
        yield f"Stays in divisions without a model, which do not move the score: {unscored:,}."


def _fill_lines(db: sql.Connection, hospital_id: str) -> Iterator[str]:
    elements = _own(db, "clinical_completeness", hospital_id)
    if often := [
        f"{row['element']} {row['filled_share']:.0%}" for row in elements if row["filled_share"] > _NOTABLE_FILL
    ]:
        yield f"Clinical values often missing, and so filled with the median: {', '.join(often)}."
