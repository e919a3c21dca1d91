"""Whether the people at risk are enrollees, and whether their months in Medicare Advantage count."""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.catalog import read_catalog
from pipeline.quality.findings import CHANCE
from pipeline.warehouse.workspace import Workspace

# Fee-for-service months alone always give a right rate, so slight evidence of missing stays is enough.
_WHOLE, _DOUBT = 0.9, 0.05
_WHOLE_IN_A_COUNTY = 0.5
_STRAYS = 1 / 3


def has_enrolment(workspace: Workspace) -> bool:
    """Whether some file gives months of Part A, or a mapping gives spans of cover."""
    tables = [table for file in read_catalog(workspace.storage) for table in file.tables if table.kind == "patients"]
    return any(
        {"part_a_months", "part_a_count"} & set(table.fields)
        or ("start_date" in table.fields and table.layout.startswith("mapping"))
        for table in tables
    )


def choose_denominator(context: StepContext) -> None:
    """Sets the variable `include_hmo` and the facts `denominator` and `lacks_service_stays`. Reads `enrollees`."""
    db, include_hmo, lacks_service_stays = context.db, True, False
    context.facts["denominator"] = "census_population"
    if context.facts["is_medicare"]:
        include_hmo, because = context.settings.area.include_hmo is not False, ""
        if sql.scalar(db, "SELECT count(*) FROM enrollees WHERE service_count < part_a_count"):
            use = db.sql(sql.query_text("area/plan_use")).df()
            lacks_service_stays = bool(_chance(_compared(use, "service", "plan").sum(), _STRAYS) < CHANCE)
            if context.settings.area.include_hmo is None and not holds_plan_stays(use):
                include_hmo, because = False, ": the claims lack some or all of their stays"
        context.facts["denominator"] = "part_a_enrolment" if include_hmo else "part_a_fee_for_service"
        context.notes.append(
            "The claims cover enrolled people only, so area rates are per year of Part A enrolment, "
            f"{'with' if include_hmo else 'without'} months in Medicare Advantage{because}."
        )
    context.facts["lacks_service_stays"] = lacks_service_stays
    sql.set_variables(db, include_hmo=include_hmo)


def holds_plan_stays(use: pd.DataFrame) -> bool:
    """`use` has the months and stays of `plan` and `service`, by `county` and `age_group`."""
    counties = _compared(use, "plan", "service").groupby(use["county"]).sum()
    return bool(_chance(counties.sum(), _WHOLE) >= _DOUBT and (_chance(counties, _WHOLE_IN_A_COUNTY) >= CHANCE).all())


def _compared(use: pd.DataFrame, own: str, other: str) -> pd.DataFrame:
    """The stays of two kinds of month, and those that each would have at the rate of its age group."""
    by_age = use.groupby("age_group")[["plan_stays", "service_stays", "plan_months", "service_months"]].transform("sum")
    rate = (by_age["plan_stays"] + by_age["service_stays"]) / (by_age["plan_months"] + by_age["service_months"])
    return pd.DataFrame(
        {
            "stays": use[f"{own}_stays"],
            "other_stays": use[f"{other}_stays"],
            "expected": rate * use[f"{own}_months"],
            "other_expected": rate * use[f"{other}_months"],
        }
    )


def _chance(compared: pd.DataFrame | pd.Series, ratio: float) -> pd.Series:
    """Of so few stays, if their rate were `ratio` times the others'."""
    expected = ratio * compared["expected"]
    share = expected / (expected + compared["other_expected"] + 1e-12)
    return bdtr(compared["stays"], np.int64(compared["stays"] + compared["other_stays"]), share)
