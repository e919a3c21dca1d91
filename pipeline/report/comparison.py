"""Two published measures of a year, hospital by hospital: whose rating changes, and by how much.

It gives no count of patients, since two cohorts that differ by a few would give that number away.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.measures.declaration import prefix_of
from pipeline.measures.rates import published_ratings
from pipeline.report.content import NO_STAYS, SIMULATED, STANDINGS
from pipeline.report.csv_files import write_csv
from pipeline.report.directory import directory_of, listed_hospitals
from pipeline.report.hospital_figures import VERDICTS
from pipeline.report.measure_words import kind_words
from pipeline.report.overview import FIGURES, Column, side_by_side_html
from pipeline.report.subtraction import is_near
from pipeline.stats.suppression import is_small
from pipeline.subjects import published_measures
from pipeline.warehouse import outputs, published
from pipeline.warehouse.access import Access
from pipeline.warehouse.outputs import REPORT, UNSUPPRESSED
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

TABLE = "compared_hospitals"
_PAGE = "index.html"
_TABLE_FILES = (f"{TABLE}.csv", f"{TABLE}.parquet")
_FILES = (*_TABLE_FILES, *(f"{folder}/{name}" for folder in (REPORT, UNSUPPRESSED) for name in (_PAGE, f"{TABLE}.csv")))
_MOST_LISTED = 25
_SUBTRACTABLE = (
    "The two cohorts differ by a few patients at some hospitals, so the counts in the two measures' own reports can "
    "be subtracted. Share only one of those reports."
)


@dataclass(frozen=True)
class Comparison:
    year: int
    first: Column
    second: Column
    table: pd.DataFrame
    """A row per hospital of either measure. `_a` marks the first's columns, and `_b` the second's."""
    mean_change: float | None
    """Regardless of sign, over the hospitals that both rate; None if they are so few that it could tell of one."""
    has_same_stays: bool
    is_subtractable: bool

    @staticmethod
    @published.retried
    def read(workspace: Workspace, measure_ids: Sequence[str], year: int) -> "Comparison":
        columns, rates, cohorts, settings = [], [], [], workspace.settings.report
        with published.one_publication(workspace, year):
            for name in measure_ids:
                own = replace(workspace, prefix=prefix_of(name))
                if not (manifest := published.manifest(own, name, year)):
                    raise InputError(_unpublished(workspace, name, year))
                columns.append(Column.read(own, manifest))
                ratings = published_ratings(own, manifest).set_index("hospital_id")
                rates.append(ratings.loc[ratings["category"].isin(VERDICTS), "rate"])
                with published.database(own, ["cohort"], year) as db:
                    cohorts.append(db.sql("SELECT hospital_id, claim_id, died FROM cohort").to_arrow_table())
        if columns[0].is_simulated != columns[1].is_simulated:
            raise InputError(f"--compare: only one of the two is of simulated data in {year}. Run the other again.")
        with sql.connect(workspace.settings.engine) as db:
            for name, cohort in zip(("first_cohort", "second_cohort"), cohorts, strict=True):
                db.register(name, cohort)
            gaps = db.sql(sql.query_text("report/cohort_differences")).df().set_index("hospital_id")
        shared = gaps.pop("shared_stays")
        close = gaps.index[(shared > 0) & is_small(gaps, settings.suppress_up_to).any(axis=1)]
        if settings.suppression == "strict":
            columns = [_without_rates(column, close) for column in columns]
        changes = (rates[1] - rates[0]).dropna().abs()
        first, second = columns
        return Comparison(
            year,
            first,
            second,
            _table(workspace, first, second),
            float(changes.mean()) if len(changes) > settings.suppress_up_to else None,
            has_same_stays=not gaps[["first_stays", "second_stays"]].any(axis=None),
            is_subtractable=len(close) > 0 and not is_near(shared.sum(), *gaps[["first_stays", "second_stays"]].sum()),
        )

    @property
    def warnings(self) -> list[str]:
        """Why a change may be due to something other than the two specifications."""
        first, second = self.first, self.second
        traits = {
            "periods": [column.period for column in (first, second)],
            "outcomes": [column.outcome.lower().rstrip(".") for column in (first, second)],
            "methods of rating": [f"{column.basis} at {100 * column.level:g}%" for column in (first, second)],
        }
        return [
            f"The {trait} differ, so the rates are not comparable: {one} in {first.id}, and {other} in {second.id}."
            for trait, (one, other) in traits.items()
            if one != other and first.basis and second.basis
        ]

    @property
    def findings(self) -> Iterator[str]:
        table, first, second = self.table, self.first, self.second
        both = table[table["category_a"].isin(VERDICTS) & table["category_b"].isin(VERDICTS)]
        yield f"Both rate {counted(len(both), 'hospital')}, and the rating differs for {both['has_changed'].sum():,}."
        if others := table["has_changed"].sum() - both["has_changed"].sum():
            yield f"It also differs for {others:,} that one or neither rates."
        if self.mean_change is not None:
            points = f"{100 * self.mean_change:.{first.decimals - 2}f}"
            yield f"A hospital's rate moves by {points} points on average, up or down."
        if self.has_same_stays:
            yield "The two have the same index stays."
        else:
            yield "The two have different index stays, so part of any change comes from the patients."
        if first.comparator and second.comparator and first.comparator != second.comparator:
            yield f"The first compares with {first.comparator}, and the second with {second.comparator}."

    @property
    def moves(self) -> list[tuple[str, str, int]]:
        """Each pair of ratings in words, and how many hospitals have it."""
        counts = self.table[["category_a", "category_b"]].value_counts().to_dict()
        pairs = ((one, other) for one in STANDINGS for other in STANDINGS)
        return [
            (STANDINGS[one], STANDINGS[other], counts[one, other]) for one, other in pairs if (one, other) in counts
        ]

    @property
    def lines(self) -> Iterator[str]:
        """The terminal's prose."""
        for column in (self.first, self.second):
            name = ", ".join(filter(None, (column.summary.name, kind_words(column.summary), column.period)))
            yield f"{column.id}: {name}. {column.summary.provenance}"
        yield from [SIMULATED] * self.first.is_simulated
        yield from (f"! {warning}" for warning in (*self.warnings, *[_SUBTRACTABLE] * self.is_subtractable))
        yield from (
            f"! The report of {column.id} has warnings." for column in (self.first, self.second) if column.has_warnings
        )
        yield " ".join(self.findings)

    def table_lines(self) -> Iterator[str]:
        """The hospitals whose rating changes, the largest change first."""
        changed = self.table[self.table["has_changed"]].sort_values("change", key=abs, ascending=False, kind="stable")
        if changed.empty:
            return
        digits, cells = self.first.decimals - 2, [("hospital", self.first.id, self.second.id, "change")]
        for row in changed.head(_MOST_LISTED).itertuples():
            ratings = [
                STANDINGS[category].lower() + ("" if pd.isna(rate) else f", {rate:.{column.decimals - 2}%}")
                for column, category, rate in (
                    (self.first, row.category_a, row.rate_a),
                    (self.second, row.category_b, row.rate_b),
                )
            ]
            blank = "withheld" * ({row.category_a, row.category_b} <= {*VERDICTS})
            change = blank if pd.isna(row.change) else f"{100 * row.change:+.{digits}f} points"
            cells.append((row.hospital_id, ratings[0], ratings[1], change))
        widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
        yield from ("  " + "".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        if len(changed) > _MOST_LISTED:
            yield f"  and {len(changed) - _MOST_LISTED:,} more, which the files list."


def _unpublished(workspace: Workspace, measure_id: str, year: int) -> str:
    others = [name for name in published_measures(workspace) if year in published.years(workspace, name)]
    hint = f" Published for {year}: {', '.join(others)}." * bool(others)
    return (
        f"{workspace.root}: {measure_id} year {year} is not published. "
        f"Run `rsmr run --year {year} --measure {measure_id}` first.{hint}"
    )


def _without_rates(column: Column, hospital_ids: pd.Index) -> Column:
    """The change in a rate would tell what became of the few patients that only one measure has."""
    hospitals = column.hospitals.copy()
    hospitals.loc[hospitals.index.intersection(hospital_ids), [*FIGURES, "borderline"]] = None
    return replace(column, hospitals=hospitals)


def _table(workspace: Workspace, first: Column, second: Column) -> pd.DataFrame:
    ids = first.hospitals.index.union(second.hospitals.index).sort_values()
    table = pd.DataFrame({"hospital_id": ids.astype("str")})
    table["name"] = directory_of(listed_hospitals(workspace), table["hospital_id"]).details["name"]
    for side, column in (("a", first), ("b", second)):
        own = column.hospitals.reindex(ids).reset_index(drop=True)
        table[f"measure_id_{side}"] = column.id
        table[f"category_{side}"] = own["category"].fillna(NO_STAYS)
        for name in FIGURES:
            table[f"{name}_{side}"] = own[name].astype(float).where(own["category"].isin(VERDICTS))
    return table.assign(
        has_changed=table["category_a"] != table["category_b"],
        # Of the rounded rates, so that it tells no more than they do.
        change=(table["rate_b"] - table["rate_a"]).round(max(first.decimals, second.decimals)),
    )


def write_comparison(workspace: Workspace, comparison: Comparison, out: Path) -> Path:
    """Write the table, and for sharing the page with its CSV. Returns the page's path."""
    settings, columns = workspace.settings, (comparison.first, comparison.second)
    folder = REPORT if settings.report.suppress_up_to else UNSUPPRESSED
    outputs.refuse_exposure(out, [workspace.root])
    outputs.refuse_foreign(out, _FILES, "measures")
    if out.resolve().is_relative_to((workspace.root / "measures").resolve()):
        raise InputError(f"{out}: measures/ holds declarations. Give another --out.")
    html = side_by_side_html(
        workspace,
        f"{comparison.first.id} and {comparison.second.id} compared, {comparison.year}",
        columns,
        links={},
        warnings=comparison.warnings,
        comparison={"findings": list(comparison.findings), "moves": comparison.moves},
    )
    labels = {
        f"{name}_{side}": text
        for side, column in zip("ab", columns, strict=True)
        for name, text in {
            "period": column.period,
            "outcome": column.outcome,
            "provenance": column.summary.provenance + f" {SIMULATED}" * column.is_simulated,
        }.items()
    }
    table = comparison.table.assign(**labels)
    outputs.ignore_in_git(out, [name for name in _FILES if not name.startswith(f"{REPORT}/")])
    with outputs.replacing(out, _FILES, "measures", private=Access.of_group(settings.engine.group)) as staging:
        write_csv(table, staging / f"{TABLE}.csv")
        table.to_parquet(staging / f"{TABLE}.parquet", index=False)
        write_csv(table, staging / folder / f"{TABLE}.csv", encoding="utf-8-sig")
        (staging / folder / _PAGE).write_bytes(html.encode())
    return out / folder / _PAGE
