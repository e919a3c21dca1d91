"""What a measure's steps tell each other besides tables, and the part of it that a year's manifest keeps."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field

from pipeline.engine.step import Result
from pipeline.events import Event
from pipeline.linking.period import Period
from pipeline.measures.cms_model import fiscal_year, is_cms, model_words
from pipeline.measures.declaration import Measure, event_of, read_measure
from pipeline.reference.tables import MEASURES_DIR
from pipeline.settings import MORTALITY
from pipeline.warehouse.published import Manifest
from pipeline.wording import span_words

IN_HOSPITAL = "in_hospital"
UNVALIDATED = "It is no CMS measure, and nobody has validated it."
_INPATIENT_HISTORY = "Comorbidities come from inpatient claims alone, without the outpatient and carrier claims."
SAME_HOSPITAL = "same_hospital_estimate"
SAME_HOSPITAL_WORDS = (
    "This is a same-hospital estimate, and gets no verdict. It misses readmissions to hospitals outside these claims, "
    "which pushes the ratio down. It misses the risk factors that other hospitals coded, and without outpatient and "
    "carrier claims those coded there too, which pushes the ratio up. Without enrolment files, it also scores older "
    "patients of Medicare Advantage and other payers, whom CMS leaves out."
)


def outcome_words(outcome: str, event: Event) -> str:
    return event.worded(f"{outcome.replace('_', '-')} mortality")


class Coverage(Result):
    """What the files cover of the measure."""

    outcome: str
    """As `30_day`, or `IN_HOSPITAL` where the files hold no later deaths."""
    period_start: date
    period_end: date
    """The first and last day of discharge."""
    deaths_through: date | None = None
    """The day on which deaths stop, if that is before the follow-up ends; or the last whose admissions are known."""
    is_same_hospital: bool = False
    """Readmissions are scored against a reference model, from claims that cannot show those at other hospitals."""
    enrolment_years: tuple[int, ...]
    rules_not_applied: dict[str, str]


class Candidates(Result):
    """The claims that the measure must account for, and the raw rows that they take up."""

    raw_claims: int
    raw_rows: int


class History(Result):
    history: tuple[str, ...] = ()
    """The claims besides inpatient ones that gave risk groups: outpatient, carrier, both or none."""
    has_poa: bool = True


class Terms(Result):
    measure: str
    """hybrid, claims_only or `SAME_HOSPITAL`."""
    covariates: list[str]
    fill_values: dict[str, float]


class Totals(Result):
    national_rate: float
    is_scored_against_reference: bool
    has_joint_result: bool = True
    index_stays: int
    deaths: int
    hospitals: int


class National(Result):
    """What a saved model keeps of the intervals."""

    intervals: dict[str, Any]


class FilesSupported(BaseModel):
    """What a year's files supported, in figures that may be shared."""

    shares: dict[str, Annotated[float, Field(ge=0, le=1)]]
    """Of the index stays with each kind of datum, or of the deaths. One that would tell a small count is absent."""
    look_back_months: int
    secondary_diagnoses: int
    """A tenth of the claims have this many or more."""
    has_procedures: bool | None
    rules: dict[str, bool]
    """The rules that were applied, among those that need more files or columns, and whether each mattered."""


class Supported(Result):
    supported: FilesSupported | None = None


def declaration_of(manifest: Manifest) -> Measure:
    """Format 1 had only one measure, and did not record it."""
    stored = manifest["settings"].get("measure")
    return Measure(**stored) if stored else read_measure(MEASURES_DIR / MORTALITY)


class Summary(Coverage, Candidates, History, Terms, Totals, Supported):
    """A published year, from its manifest. The defaults are for format 1, which recorded less."""

    year: int
    declaration: Measure
    has_own_tables: bool = False
    reference_model: str = ""

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        period = Period(manifest["year"])
        facts = {"period_start": period.start, "period_end": period.end, **manifest["facts"]}
        has_own_tables = any(name.startswith(("rules/", "measures/")) for name in manifest["inputs"])
        facts["reference_model"] = manifest["settings"].get("reference_model", "")
        return cls(**facts, year=period.year, declaration=declaration_of(manifest), has_own_tables=has_own_tables)

    @property
    def period(self) -> Period:
        return self.declaration.period(self.year)

    @property
    def provenance(self) -> str:
        """How official the measure is, which every output says."""
        measure = self.declaration
        changes = [*measure.overridden, *["rule tables"] * self.has_own_tables]
        changed = " and ".join(name for name in changes if name != "strata")
        sentences = {
            f"This measure is the user's own. {UNVALIDATED}": not measure.is_shipped,
            measure.provenance: True,
            f"Its {changed} were changed for this run.": bool(changed) and measure.is_shipped,
            _INPATIENT_HISTORY: bool(measure.model.history) and not self.history,
            f"Comorbidities come from inpatient and {' and '.join(self.history)} claims.": bool(self.history),
        }
        if is_cms(self.reference_model):
            sentences[model_words(fiscal_year(self.reference_model), measure.model.cms_model)] = True
        sentences[SAME_HOSPITAL_WORDS] = self.is_same_hospital
        return " ".join(sentence for sentence, is_so in sentences.items() if sentence and is_so)

    @property
    def event(self) -> Event:
        return event_of(self.declaration)

    @property
    def is_partial(self) -> bool:
        return (self.period_start, self.period_end) != (self.period.start, self.period.end)

    @property
    def year_words(self) -> str:
        """`2024`, or for a part of it `2024 (1 July 2023 to 31 March 2024 only)`. Other periods have their dates."""
        span = f" ({span_words(self.period_start, self.period_end)}{' only' * self.is_partial})"
        return str(self.year) + span * (self.is_partial or self.period != Period(self.year))

    @property
    def outcome_words(self) -> str:
        return outcome_words(self.outcome, self.event)

    @property
    def kind_words(self) -> str:
        return "same-hospital estimate" if self.is_same_hospital else f"{self.measure.replace('_', '-')} measure"

    @property
    def name(self) -> str:
        """The declared name, made true if the files gave deaths in hospital only."""
        name, span = self.declaration.name, f"{self.declaration.outcome.days}-day"
        if self.outcome != IN_HOSPITAL or self.declaration.outcome.place == "hospital":
            return name
        return name.replace(span, "in-hospital") if span in name else f"{name} (deaths in hospital only)"
