"""A calendar year's discharges, their counties of residence, and whether those at risk are residents or enrollees."""

import re
from collections import defaultdict
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pipeline import sql
from pipeline.area.library import Library, library_sources
from pipeline.engine.step import Result, StepContext
from pipeline.errors import InputError
from pipeline.ingest import window
from pipeline.ingest.catalog import read_catalog
from pipeline.ingest.rows.tally import FEWEST_CELLS
from pipeline.ingest.support import Support
from pipeline.notes import Count, Note, joined
from pipeline.population.census_folder import census_pieces, hashes_of
from pipeline.population.counties import RENAMED, fips
from pipeline.population.county_names import find_counties, state_code
from pipeline.population.pieces import Kind, Piece
from pipeline.quality.findings import CHANCE
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import listed

# Fee-for-service months alone always give a right rate, so slight evidence of missing stays is enough.
_WHOLE, _DOUBT = 0.9, 0.05
_WHOLE_IN_A_COUNTY = 0.5
_STRAYS = 1 / 3
_NO_COUNTY, _OUT_OF_STATE = "no county", "out of state"
_ELSEWHERE = re.compile(r"out[ -]of[ -](state|country)|other (state|country)|outside|non[ -]?resident|foreign", re.I)


def event_sources(workspace: Workspace, year: int) -> dict[str, str]:
    if not (lists := library_sources(workspace)):
        return {}
    claims = window.claim_sources(workspace, date(year, 1, 1), date(year, 12, 31))
    return lists | claims | hashes_of(workspace, _crosswalks(workspace))


def create_discharges(context: StepContext, library: Library, support: Support) -> None:
    db = context.db
    mdcs = [("", -1, -1), *((*key, mdc) for key, mdc in library.mdcs.items())]
    db.register("drg_mdcs", pd.DataFrame(mdcs, columns=["grouper", "drg", "mdc"]))
    is_medicare = support.is_medicare or _has_enrolment(context.workspace)
    sql.set_variables(db, year=context.year, is_medicare=is_medicare)
    db.execute(sql.query_text("area/macros"))
    sql.create_view(db, "enrollees", "area/enrollees")
    context.give(_choose_denominator(context, is_medicare))
    _create_county_codes(context)
    sql.create_table(db, "file_codings", "area/file_codings")
    sql.create_table(db, "year_claims", "area/discharges")
    db.execute("CREATE TEMP VIEW discharges AS FROM year_claims WHERE left_out IS NULL")
    account = dict(sql.execute(db, "SELECT fate, count(*) FROM year_claims GROUP BY fate ORDER BY 2 DESC, fate"))
    context.give(Account(claim_account=account))
    fates = (Note("{} {}", what, Count(count, dispositions=[what])) for what, count in account.items())
    total = Count(sum(account.values()), "claim", beside=account.values(), dispositions=account)
    context.notes.append(Note("Of {}: {}.", total, joined(", ", fates)))
    if guessed := sql.scalar(db, "SELECT count(*) FROM discharges WHERE icd_version = 9 AND NOT has_mdc"):
        context.notes.append(
            Note(
                "ICD-9 discharges with no MDC, or no DRG that raw/ahrq converts to one: {}. "
                "They count as obstetric if the principal diagnosis is in 630-679.",
                Count(guessed),
            )
        )


class AtRisk(Result):
    is_medicare: bool
    """Then the people at risk are enrollees."""
    denominator: str
    lacks_service_stays: bool
    """The claims hold hardly any stay outside Medicare Advantage."""


class Account(Result):
    claim_account: dict[str, int]
    """The year's claims by what became of them."""


def _has_enrolment(workspace: Workspace) -> bool:
    """Whether some file gives months of Part A, or a mapping gives spans of cover."""
    tables = [table for file in read_catalog(workspace.storage) for table in file.tables if table.kind == "patients"]
    return any(
        {"part_a_months", "part_a_count"} & set(table.fields)
        or ("start_date" in table.fields and table.layout.startswith("mapping"))
        for table in tables
    )


def _choose_denominator(context: StepContext, is_medicare: bool) -> AtRisk:
    """Sets the variable `include_hmo`. Reads `enrollees`."""
    db, include_hmo, lacks_service_stays = context.db, True, False
    denominator = "census_population"
    if is_medicare:
        include_hmo, because = context.settings.area.include_hmo is not False, ""
        if sql.scalar(db, "SELECT count(*) FROM enrollees WHERE service_count < part_a_count"):
            use = db.sql(sql.query_text("area/plan_use")).df()
            lacks_service_stays = bool(_chance(_compared(use, "service", "plan").sum(), _STRAYS) < CHANCE)
            if context.settings.area.include_hmo is None and not holds_plan_stays(use):
                include_hmo, because = False, ": the claims lack some or all of their stays"
        denominator = "part_a_enrolment" if include_hmo else "part_a_fee_for_service"
        context.notes.append(
            "The claims cover enrolled people only, so area rates are per year of Part A enrolment, "
            f"{'with' if include_hmo else 'without'} months in Medicare Advantage{because}."
        )
    sql.set_variables(db, include_hmo=include_hmo)
    return AtRisk(is_medicare=is_medicare, denominator=denominator, lacks_service_stays=lacks_service_stays)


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


def _crosswalks(workspace: Workspace) -> list[Piece]:
    return [piece for piece in census_pieces(workspace) if piece.kind is Kind.CROSSWALK]


def _create_county_codes(context: StepContext) -> None:
    """The table `county_codes`. An SSA code with several counties is refused, if a claim or an enrollee has it."""
    db, counties, files = context.db, defaultdict(set), defaultdict(set)
    for piece in _crosswalks(context.workspace):
        for ssa, county in zip(piece.areas.tolist(), piece.values.tolist(), strict=True):
            counties[f"SSA-{fips(ssa)}"].add(fips(RENAMED.get(county, county)))
            files[f"SSA-{fips(ssa)}"].add(piece.file)
    if ambiguous := [code for code, found in counties.items() if len(found) > 1]:
        rows = db.execute(sql.query_text("area/stated_counties"), {"codes": ambiguous}).fetchall()
        if used := [code for (code,) in rows]:
            choices = (f"{code.removeprefix('SSA-')} ({' or '.join(sorted(counties[code]))})" for code in used)
            raise InputError(
                f"{listed(sorted({file for code in used for file in files[code]}))}: SSA codes of your patients are "
                f"listed with more than one county: {listed(choices)}. Keep one row for each code, in one crosswalk."
            )
    codes = {fips(old): fips(new) for old, new in RENAMED.items()} | _unusual_counties(context)
    codes |= {code: found.pop() for code, found in counties.items() if len(found) == 1}
    table = pd.DataFrame({"stated": list(codes), "current": list(codes.values())})
    db.register("county_codes", table.assign(is_county=~table["current"].isin([_NO_COUNTY, _OUT_OF_STATE])))


def _unusual_counties(context: StepContext) -> dict[str, str]:
    """For each name or three-digit code, its county, or else its claims' fate.

    One that cannot be placed stops the run, unless it is rare. A rare one is never named: it could be a patient's.
    """
    if not (rows := sql.rows(context.db, "area/unusual_counties")):
        return {}
    states, codes, unplaced = context.settings.area.states, {}, 0
    found = find_counties([stated for stated, *_ in rows], states)
    for stated, count, file, line in rows:
        name, comma, state = stated.rpartition(", ")
        if _ELSEWHERE.search(stated) or (comma and states and state_code(state) not in (None, *states)):
            codes[stated] = _OUT_OF_STATE
        elif isinstance(code := found[stated], str):
            codes[stated] = code
        elif name in ("00000", "00999"):
            codes[stated] = _NO_COUNTY
        elif count >= FEWEST_CELLS:
            raise InputError(
                f'{file}{f", line {line}" if line else ""}: the county "{stated.removeprefix("00")}" {code} The codes '
                'of an [[input.mappings]] entry can recode it, also as "out of state", or as "" for unknown.'
            )
        else:
            codes[stated], unplaced = _NO_COUNTY, unplaced + count
    if unplaced:
        template = "Rows whose county is a rare name or code that is of no single county of [area] states: {}. {}"
        context.notes.append(Note(template, Count(unplaced, dispositions=[_NO_COUNTY]), "They have no county."))
    return codes
