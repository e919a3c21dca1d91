"""The `[cohort]` table."""

from typing import Self

from pydantic import Field, model_validator

from pipeline.settings.section import Section


class CohortSettings(Section):
    """Which stays count in a measure."""

    min_age: int | None = Field(default=None, ge=0, le=150)
    """Youngest age kept, in completed years on the day of admission. Unset: the measure's, 65 in hospital-wide
    mortality."""
    max_age: int | None = Field(default=None, ge=0, le=9999)
    """Oldest age kept. Unset: the measure's, 94 in hospital-wide mortality."""
    min_diagnosis_patients: int | None = Field(default=None, ge=0, le=10**9)
    """A principal diagnosis category needs more patients than this in its division. Lower it for small data.
    Unset: the measure's, 100 in hospital-wide mortality."""
    include_medicare_advantage: bool = False
    """Count Medicare Advantage months as enrolled; enrolment must then last 30 days past admission too."""
    metastatic_principal_only: bool = False
    """Exclude metastatic cancer only as the principal diagnosis."""
    exclude_covid: bool = False
    """Exclude stays with COVID-19 as principal diagnosis or present on admission."""
    skip_rules: tuple[str, ...] = ()
    """Optional rules to leave out (docs/measures.md), for example ["not_enrolled"]. Each is reported as not applied."""
    pooling_mortality: float = Field(default=0.01, ge=0, le=1)
    """Principal diagnosis categories with mortality at or below this share one model term."""

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.max_age is not None and (self.min_age or 0) > self.max_age:
            raise ValueError("min_age is above max_age")
        return self
