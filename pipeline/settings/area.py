"""The `[area]` table."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.settings.section import Section


class AreaSettings(Section):
    """Area indicators."""

    risk_model: Literal["auto", "published", "poverty", "fitted"] = "auto"
    """Where expected rates come from: published (AHRQ's age and sex coefficients in raw/ahrq), poverty
    (AHRQ's with the county's poverty decile), fitted (age and sex, fitted to your own data) or auto
    (published where raw/ahrq has them and the people at risk are all residents, otherwise fitted)."""
    calibration: Literal["reference", "own"] = "reference"
    """Scales AHRQ's probabilities by the observed/expected ratio of its reference data, or of your own."""
    include_hmo: bool | None = None
    """For Medicare claims: whether months in Medicare Advantage count, among both discharges and enrolment.
    Unset: they count if the claims hold those months' stays."""
    states: list[Annotated[str, Field(pattern=r"^\d\d$")]] = []
    """Rate only the residents of these states, as two-digit FIPS codes: ["09", "25"]. Empty: all."""
