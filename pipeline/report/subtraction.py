"""Keeping a report from being subtracted from another of nearly the same patients.

The other is an earlier release of the year, or a measure with nearly the same cohort. `stats.suppression` chooses the
counts to withhold. This finds such measures, and withholds the other figures that would give a difference away.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.measures.declaration import prefix_of
from pipeline.measures.results import declaration_of
from pipeline.report.hospital_figures import Tables, significant
from pipeline.report.model_figures import model_figures, odds_ratios
from pipeline.settings.analysis import ReportSettings
from pipeline.stats.suppression import LEDGER_TYPES, Counts, is_small, public_counts
from pipeline.subjects import measures_among
from pipeline.warehouse import published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace

EARLIER = "earlier_counts"
"""Among a report's tables: the ledgers of the other reports, with each one's name in `source`."""
FLOW, NOTES = "<flow>", "<notes>"
_OF_DIVISION, _OF_TOTAL = ["expected", "smr", "lower", "upper", "push"], ["expected", "oe_ratio", "p_value"]
_LEAST_SHARED, _LEAST_WITHIN = 0.5, 0.9
"""Two cohorts are near if they share that much of the larger one, or that much of the smaller."""
_pairs_judged: dict[str, bool] = {}


def possibly_near(workspace: Workspace, manifest: Manifest, only_senior: bool = True) -> list[Manifest]:
    """The year's other measures that could be near it, as far as their manifests tell.

    Of two such, the senior one keeps its figures: hospital-wide mortality, then a shipped measure, then the first id.
    """
    year, own = manifest["year"], manifest["subject"]
    names = measures_among(name for name, other in published.subject_years(workspace) if other == year and name != own)
    others = filter(None, (published.intact_manifest(workspace, name, year) for name in names))
    return [
        other
        for other in others
        if (is_like_sized(manifest, other) or _could_nest(manifest, other))
        and (not only_senior or _seniority(other) < _seniority(manifest))
    ]


def is_like_sized(one: Manifest, other: Manifest, least: float = _LEAST_SHARED) -> bool:
    fewer, more = sorted(manifest["facts"]["index_stays"] for manifest in (one, other))
    return fewer >= least * more and declaration_of(one).outcome.event == declaration_of(other).outcome.event


def _could_nest(*manifests: Manifest) -> bool:
    """No shipped measure lies within another."""
    declared = [*map(declaration_of, manifests)]
    kinds = {(one.outcome.event, one.years) for one in declared}
    return len(kinds) == 1 and not all(one.is_shipped for one in declared)


def _seniority(manifest: Manifest) -> tuple[bool, str]:
    return not declaration_of(manifest).is_shipped, prefix_of(manifest["subject"])


def near_measures(workspace: Workspace, manifest: Manifest, only_senior: bool = True) -> list[Manifest]:
    """Those with nearly its cohort, and those that it lies within or that lie within it."""
    others = possibly_near(workspace, manifest, only_senior)
    return [other for other in others if _are_near(workspace, manifest, other)]


def is_near(shared: int, *unshared: int) -> bool:
    """From the stays that two cohorts share, and those that each has alone."""
    smaller, larger = (max(shared + own, 1) for own in sorted(unshared))
    return bool(shared >= min(_LEAST_SHARED * larger, _LEAST_WITHIN * smaller))


def _are_near(workspace: Workspace, *manifests: Manifest) -> bool:
    if (
        key := value_hash([workspace.root, sorted(value_hash(one["outputs"]) for one in manifests)])
    ) not in _pairs_judged:
        with sql.connect(workspace.settings.engine) as db:
            for name, one in zip(("first_cohort", "second_cohort"), manifests, strict=True):
                own = replace(workspace, prefix=prefix_of(one["subject"]))
                with published.database(own, ["cohort"], one["year"]) as tables:
                    db.register(name, tables.sql("SELECT hospital_id, claim_id, died FROM cohort").to_arrow_table())
            stays = db.sql(sql.query_text("report/cohort_differences")).df().iloc[:, 1:4].sum()
        _pairs_judged[key] = is_near(*stays)
    return _pairs_judged[key]


def flow_ledger(exact: pd.DataFrame, shown: pd.DataFrame) -> pd.DataFrame:
    """From the steps of the flow of claims, without suppression and with it."""
    return _ledger(FLOW, column=exact["step"], volume=exact["claims"], hides_volume=shown["claims"].isna())


def notes_ledger(notes: Sequence[str]) -> pd.DataFrame:
    """With an empty one, so that a report without notes has a row."""
    return _ledger(NOTES, column=pd.Series(["", *map(str, notes)], dtype="str"), volume=0, hides_volume=False)


def _ledger(table: str, **columns: Any) -> pd.DataFrame:
    rows = pd.DataFrame(columns).assign(table=table, hospital_id="", observed=0, hides_observed=False)
    return rows[[*LEDGER_TYPES]].astype(LEDGER_TYPES)


def of_nested(ledger: pd.DataFrame) -> pd.DataFrame:
    """What matters of the ledger of a far larger or smaller cohort: its counts, which tell nothing of this one's."""
    return ledger[~ledger["table"].isin([FLOW, NOTES])].assign(hides_volume=False, hides_observed=False)


def is_repeated(note: str, earlier: pd.DataFrame) -> bool:
    """Whether every other report has it word for word, so that its figures differ by nothing."""
    notes = earlier[earlier["table"] == NOTES]
    return bool((notes["column"] == note).groupby(notes["source"]).any().all())


def protected_flow(exact: pd.DataFrame, shown: pd.DataFrame, earlier: pd.DataFrame, limit: int) -> pd.DataFrame:
    """If any count has moved by a few, all that have moved are withheld. So is what was withheld before.

    A count that is withheld only for its move has round figures in the column `about`.
    """
    secret, changes = shown["claims"].isna(), []
    for _, rows in earlier[earlier["table"] == FLOW].groupby("source"):
        before = rows.set_index("column").reindex(exact["step"]).reset_index()
        secret |= before["hides_volume"].fillna(False).astype(bool)
        changes.append((exact["claims"] - before["volume"].fillna(0)).abs())
    withheld = secret.copy()
    for _ in changes:  # Withholding for one report can call for more against another.
        for change in changes:
            withheld |= (change > 0) & (is_small(change, limit).any() or (withheld & (change > 0)).any())
    rounded = exact["claims"].map(lambda count: about(count, limit)).where(withheld & ~secret)
    return shown.assign(claims=shown["claims"].mask(withheld), about=rounded)


def about(count: float, limit: int) -> float:
    """Rounded to a power of ten that is over five times the limit. NaN if little would be left of it."""
    step = 10 ** np.ceil(np.log10(5 * limit + 1))
    return float(step * round(count / step)) if count >= 2 * step else np.nan


def protected_figures(
    frames: dict[str, pd.DataFrame], tables: Tables, counts: Counts, settings: ReportSettings, level: float
) -> dict[str, pd.DataFrame]:
    """The frames that change once `counts` are protected against other reports.

    A model whose counts are withheld only for that reason is still described, in fewer digits. Refitting moves every
    hospital's expected count and ratio the same way, by the change in outcomes, so those go with the total.
    """
    limit, models = settings.suppress_up_to, frames["models"]
    alone = model_figures(tables, public_counts(tables["division_outcomes"], settings), limit)
    is_moved = models["observed"].isna() & alone["observed"].notna()
    moved = models["division"][is_moved]
    ratios = odds_ratios(tables, moved, limit, level)
    for name in ("odds_ratio", "lower", "upper"):
        ratios[name] = significant(ratios[name], 2).mask((ratios[name] - 1).abs() < 0.05, ratios[name].round(2))
    changed = {
        "models": models.assign(
            c_statistic=models["c_statistic"].mask(is_moved, alone["c_statistic"]), tau2=models["tau2"].mask(is_moved)
        ),
        "odds_ratios": pd.concat([frames["odds_ratios"], ratios]).sort_values(
            ["division", "label", "term"], ignore_index=True
        ),
    }
    if "divisions" in frames:
        cells = frames["divisions"]
        changed["divisions"] = cells.assign(**cells[_OF_DIVISION].mask(cells["division"].isin(moved), axis=0))
    if counts.hides_change:
        for name in frames.keys() & {"hospitals", "strata"}:
            changed[name] = frames[name].assign(**dict.fromkeys(frames[name].filter(_OF_TOTAL), np.nan))
        changed["funnel"] = frames["funnel"].iloc[:0]
    return changed


def about_rate(tables: Tables, limit: int) -> float:
    """The rate that hospitals are compared with, in whole percents. NaN if even that could tell a small count."""
    volume, observed = tables["division_outcomes"][["volume", "observed"]].sum()
    rate = round(float(tables["hospital_ratings"]["comparator_rate"].iloc[0]), 2)
    return rate if rate and volume > 100 * limit and observed > 5 * limit else np.nan


def subtraction_note(earlier: pd.DataFrame, tables: Tables, counts: Counts, limit: int) -> str:
    """With the totals in round figures, where they are withheld."""
    names = " and ".join(earlier["source"].unique())
    note = (
        f"This report can be set beside {names}. A difference of 1 to {limit} patients from there counts as a small "
        "count, so the figures that would give one away are withheld here, or given in fewer digits. Every rating "
        "stands."
    )
    volume = about(tables["division_outcomes"]["volume"].sum(), limit)
    return note + f" There are about {volume:,.0f} stays." * bool(pd.isna(counts.total["volume"]) and pd.notna(volume))
