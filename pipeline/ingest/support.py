"""What a window's raw files can and cannot tell."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Support:
    """Judged from the rows in the window, so that how they are split into files does not matter."""

    layouts: tuple[str, ...]
    is_medicare: bool
    """The claims cover enrolled people only, not everyone in a county."""
    links_stays: bool
    has_real_dates: bool
    has_hospital_type: bool
    has_discharge_status: bool
    has_poa: bool
    has_procedure_dates: bool
    has_deaths_after_discharge: bool
    has_hospice: bool
    has_clinical_values: bool
    has_monthly_enrolment: bool
    enrolment_years: tuple[int, ...]
    """Calendar years that some enrolment row covers; empty without enrolment."""
    claims_by_month: dict[date, int]
    """Usable claims by the first day of their month of discharge."""
    deaths_through: date | None
    """The last day on which the files could have recorded a death."""
    notes: tuple[str, ...]
    """Repairs, conflicts and limits of the layout, as sentences with counts."""
