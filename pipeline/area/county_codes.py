"""From the county that a record states, by an SSA code or an older FIPS code, to today's FIPS code."""

from collections import defaultdict

import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.population.counties import RENAMED, fips
from pipeline.population.parsed import census_pieces
from pipeline.population.pieces import Kind, Piece
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import listed


def crosswalks(workspace: Workspace) -> list[Piece]:
    return [piece for piece in census_pieces(workspace) if piece.kind is Kind.CROSSWALK]


def create_county_codes(db: sql.Connection, workspace: Workspace) -> None:
    """The table `county_codes`. An SSA code with several counties is refused, if a claim or an enrollee has it."""
    counties, files = defaultdict(set), defaultdict(set)
    for piece in crosswalks(workspace):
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
    codes = [(fips(old), fips(new)) for old, new in RENAMED.items()]
    codes += [(code, found.pop()) for code, found in counties.items() if len(found) == 1]
    db.register("county_codes", pd.DataFrame(codes, columns=["stated", "current"]))
