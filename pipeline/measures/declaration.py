"""A measure's `measure.toml`: what it may say, reading it, and the data folder as that measure sees it."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self, cast, get_args

from pydantic import ConfigDict, Field, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from pipeline.decoding import decoded
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.events import EVENTS, READMISSION, Event
from pipeline.linking.period import Period, Timing
from pipeline.measures.cms_model import FIRST_COVID_YEAR, fiscal_year, is_cms
from pipeline.measures.rules import DRAWS, LAST_RULES, LINKING_RULES, RARE, REPEATED, Rule, library
from pipeline.reference.tables import MEASURES_DIR, SERVICE_LINES, read_divisions
from pipeline.settings import MORTALITY, MOST_YEARS, OwnSettings, Settings
from pipeline.settings.cohort import CohortSettings
from pipeline.settings.section import Section
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import suggestion

DECLARATION = "measure.toml"
ONE_DIVISION = "all"
TERMS = (
    *("age", "sex", "diagnosis", "risk_groups", "clinical", "elixhauser"),
    *("admission_type", "transfer_in", "nihss", "ed_transfer"),
)
_SENT_ON = {"transfer_out", "transferred_on"}
_UNREAD = "the measure has no rule that reads it. Declare one, or remove the key."
_FILE = r"^([a-z0-9_-]+\.csv)?$"


class Outcome(Section):
    model_config = ConfigDict(serialize_by_alias=True)

    event: Literal["death", "readmission"]
    place: Literal["any", "hospital"] = "any"
    start: Literal["admission", "procedure", "discharge"] = Field(default="admission", alias="from")
    days: int = Field(default=30, ge=1, le=90)
    """Claims are linked only this far beyond the period."""

    @model_validator(mode="after")
    def _ends_once(self) -> Self:
        if self.place == "hospital" and (self.start, self.days) != ("admission", 30):
            raise ValueError("a death in hospital counts on any day of the stay. Remove from and days.")
        if self.event == "readmission" and (self.start, self.place) != ("discharge", "any"):
            raise ValueError(
                'a readmission counts at any hospital, after discharge. Set from = "discharge" and no place.'
            )
        if self.event == "death" and self.start == "discharge":
            raise ValueError('a death counts from "admission" or "procedure". Change from.')
        return self


class Route(Section):
    """A way into the cohort: a `principal` diagnosis or a `procedure` of a list, with any further conditions."""

    principal: str = ""
    procedure: str = ""
    secondary: str = ""
    secondary_poa: str = ""
    no_secondary_poa: str = ""

    @model_validator(mode="after")
    def _has_a_start(self) -> Self:
        if not (self.principal or self.procedure):
            raise ValueError("it names no list as principal or procedure. Add one, or remove include.")
        if self.principal and self.procedure:
            raise ValueError(
                "a route takes principal or procedure. For either, write [{ principal = ... }, { procedure = ... }]."
            )
        return self


class Exclusion(Section):
    """A rule of the library. Further keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    rule: str
    name: str = Field(default="", pattern=r"^([a-z][a-z0-9_]*)?$")

    @model_validator(mode="after")
    def _fits_its_rule(self) -> Self:
        choices = library().keys() - {*LINKING_RULES, *LAST_RULES}
        if self.rule not in choices:
            raise ValueError(f"there is no rule {self.rule}. {suggestion(self.rule, sorted(choices))}")
        rule, given = library()[self.rule], self.model_extra or {}
        if self.name and rule.parameters.get("list") != "":
            raise ValueError("only a rule that needs a list, as has_code does, takes a name. Remove it.")
        for key in given.keys() - rule.parameters.keys():
            hint = suggestion(key, rule.parameters) if rule.parameters else "Remove it."
            raise ValueError(f"the rule {self.rule} has no parameter {key}. {hint}")
        for key, default in rule.parameters.items():
            value, most = given.get(key, default), rule.limits.get(key, 9999)
            if isinstance(default, str) and not (isinstance(value, str) and value):
                raise ValueError(f"the rule {self.rule} needs {key}, as text.")
            if isinstance(default, list) and not (isinstance(value, list) and {*map(type, value)} == {str}):
                raise ValueError(f'the rule {self.rule} needs {key}, as a list of texts in "quotes".')
            if isinstance(default, int) and not (type(value) is int and 0 <= value <= most):
                raise ValueError(f"{key} of the rule {self.rule} is a whole number from 0 to {most}.")
        return self

    def resolved(self) -> Rule:
        rule = library()[self.rule]
        parameters = rule.parameters | (self.model_extra or {})
        changes = {"name": self.name or self.rule, "parameters": parameters, "words": rule.words.format(**parameters)}
        return rule.model_copy(update=changes)


class Cohort(Section):
    lists: str = Field(default="", pattern=_FILE)
    include: tuple[Route, ...] = ()
    transfers: Literal["first", "last", "procedure"] = "first"
    keep: Literal["one_per_year", "first", "outside_follow_up", "all"] = "one_per_year"
    exclude: tuple[Exclusion, ...] = ()

    @field_validator("include", mode="before")
    @classmethod
    def _one_or_several(cls, include: Any) -> Any:
        return [include] if isinstance(include, dict) else include

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [exclusion.name or exclusion.rule for exclusion in self.exclude]
        taken = {*library(), "included", "not_rated", "raw_claims", "unknown_age", "unmapped_diagnosis"}
        for exclusion, name in zip(self.exclude, names, strict=True):
            if names.count(name) > 1 or exclusion.name in taken:
                raise ValueError(f"two rules have the name {name}. Remove one, or give has_code another name.")
        if "mixed_chain" in names and not self.include:
            raise ValueError("the rule mixed_chain needs include, which says what the condition is.")
        drops = {"first": "transfer_in" in names, "last": bool(_SENT_ON.intersection(names))}
        if self.transfers in drops and any(drops.values()) and not drops[self.transfers]:
            raise ValueError(
                f'transfers = "{self.transfers}" gives the outcome to a stay that a rule removes. Change either.'
            )
        return self


class Model(Section):
    terms: tuple[str, ...] = Field(min_length=1)
    """Of `TERMS`, or of the extra columns."""
    history: tuple[Literal["outpatient", "carrier"], ...] = ()
    """The claims besides inpatient ones that give risk groups."""
    rare_diagnoses: Literal["exclude", "pool"] = "exclude"
    min_diagnosis_patients: int = Field(default=100, ge=0, le=10**9)
    """The default of that key of [cohort]."""
    divisions: str = Field(default="", pattern=_FILE)
    cms_model: Literal["", "ami", "hf", "pn", "copd", "cabg", "tha_tka"] = ""
    """Which of CMS's published models `cms:YEAR` stands for."""


class Declaration(Section):
    name: str = Field(min_length=1, max_length=120)
    code: str = Field(pattern=r"^\w{1,40}$")
    formal_name: str = ""
    provenance: str = Field(default="", max_length=500)
    years: int = Field(default=1, ge=1, le=MOST_YEARS)
    year_ends: Literal["03-31", "06-30", "09-30", "12-31"] = "06-30"
    strata: tuple[str, ...] = ()
    outcome: Outcome
    cohort: Cohort = Cohort()
    model: Model

    @model_validator(mode="after")
    def _has_a_procedure_to_count_from(self) -> Self:
        routes = self.cohort.include
        if self.outcome.start == "procedure" and not (routes and all(route.procedure for route in routes)):
            raise ValueError('outcome.from = "procedure" needs a cohort.include of procedures alone.')
        return self

    @model_validator(mode="after")
    def _fits_its_event(self) -> Self:
        event = self.outcome.event
        for name in (exclusion.rule for exclusion in self.cohort.exclude):
            if (own := library()[name].event) not in ("", event):
                raise ValueError(f"the rule {name} is for a measure of {own}, and this one counts {event}. Remove it.")
        if self.model.cms_model and event != READMISSION.name:
            raise ValueError("model.cms_model names a model of readmission. Remove it.")
        return self

    def period(self, year: int) -> Period:
        return Period(year, timing_of(self))


class Measure(Declaration):
    id: str
    divisions: dict[str, str]
    """The division whose model takes each service line."""
    is_shipped: bool = True
    overridden: tuple[str, ...] = ()
    """The keys that rsmr.toml has changed."""


class MeasureSettings(Settings):
    """The settings as one measure sees them. Holding its declaration, they record what a step reads of that too."""

    measure: Measure


def measure_of(holder: StepContext | Workspace) -> Measure:
    """In a measure's step, or of a workspace from `scoped`."""
    return cast(MeasureSettings, holder.settings).measure


def event_of(measure: Declaration) -> Event:
    return EVENTS[measure.outcome.event]


def is_readmission(measure: Declaration) -> bool:
    return event_of(measure) is READMISSION


def has_divisions(measure: Measure) -> bool:
    return len({*measure.divisions.values()}) > 1


def rules_of(measure: Measure) -> list[Rule]:
    """In order. Those that the outcome and terms call for follow the declared ones, unless they are among them."""
    cohort, terms = measure.cohort, measure.model.terms
    declared = [exclusion.resolved() for exclusion in cohort.exclude]
    may_repeat = cohort.keep == "all" or (cohort.keep == "one_per_year" and measure.years > 1)
    implied = {
        "unlinked": True,
        "transfer_in": cohort.transfers == "first",
        "transferred_on" if is_readmission(measure) else "transfer_out": cohort.transfers == "last",
        "age": "age" in terms,
        "unknown_sex": "sex" in terms,
        **dict.fromkeys(("vital_status", "died_in_hospital", "unfollowed", "unknown_readmission"), True),
        "same_day_return": True,
        "icd_9": "elixhauser" in terms,
        **{rule: cohort.keep == choice for choice, rule in DRAWS.items()},
        REPEATED: may_repeat and measure.outcome.place == "any",
        RARE: "diagnosis" in terms,
    }
    later = [name for name, is_so in implied.items() if is_so and name not in {rule.name for rule in declared}]
    later = [name for name in later if library()[name].event in ("", measure.outcome.event)]
    return [*(library()[name] for name in LINKING_RULES), *declared, *(library()[name] for name in later)]


def looks_back(measure: Measure) -> bool:
    """Whether a patient's earlier stays bear on the result."""
    has_lists = any(rule.parameters.get("months_back") for rule in rules_of(measure))
    return has_lists or "risk_groups" in measure.model.terms


def timing_of(measure: Declaration) -> Timing:
    return Timing(measure.years, int(measure.year_ends[:2]))


def period_of(holder: StepContext | Workspace, year: int) -> Period:
    """Reads no other key of the declaration, as its method would."""
    return Period(year, timing_of(measure_of(holder)))


def shipped_measures() -> list[str]:
    return sorted(file.parent.name for file in MEASURES_DIR.glob(f"*/{DECLARATION}"))


def prefix_of(measure_id: str) -> str:
    """Hospital-wide mortality's stored names have no prefix."""
    return "" if measure_id == MORTALITY else measure_id


def folder_of(root: Path, measure_id: str) -> Path:
    """Where the measure is declared."""
    own, shipped = root / "measures" / measure_id, MEASURES_DIR / measure_id
    if shipped.is_dir() and (own / DECLARATION).exists():
        raise InputError(f"{own / DECLARATION}: {measure_id} is a shipped measure. Give your folder another name.")
    return shipped if shipped.is_dir() else own


def read_measure(folder: Path) -> Measure:
    file = folder / DECLARATION
    if not file.is_file():
        raise InputError(f"{file}: there is no such file. Declare the measure there, or correct its name.")
    try:
        declared = Declaration.model_validate(tomllib.loads(decoded(file.read_bytes())))
    except ValidationError as error:
        raise InputError("\n".join(f"{file}, {_explain(problem)}" for problem in error.errors())) from None
    except ValueError as error:
        raise InputError(
            f'{file}: not valid TOML: {error}. Write key = value, with text in straight "quotes".'
        ) from None
    for key, name in (("cohort.lists", declared.cohort.lists), ("model.divisions", declared.model.divisions)):
        if name and not (folder / name).is_file():
            raise InputError(f"{file}, {key}: there is no {name} beside it. Add that file, or correct the name.")
    divisions = dict.fromkeys(SERVICE_LINES, ONE_DIVISION)
    if declared.model.divisions:
        divisions = read_divisions(folder / declared.model.divisions)
    return Measure(**dict(declared), id=folder.name, divisions=divisions, is_shipped=folder.parent == MEASURES_DIR)


def as_set(root: Path, measure_id: str, settings: Settings) -> Measure:
    """The declaration, with the keys that [measures.<id>] overrides."""
    folder, own = folder_of(root, measure_id), settings.measures.get(measure_id, OwnSettings())
    measure, extra = read_measure(folder), settings.input.extra_columns
    declared = {"years": measure.years, "terms": measure.model.terms, "strata": measure.strata}
    changed = {key: value for key in declared if (value := getattr(own, key)) not in (None, declared[key])}
    chosen: dict[str, Any] = declared | changed
    for key, known in (("terms", (*TERMS, *extra)), ("strata", ("sex", *extra))):
        declared_at = f"{folder / DECLARATION}, {'model.' * (key == 'terms')}{key}"
        place = f"rsmr.toml, [measures.{measure_id}] {key}" if key in changed else declared_at
        for name in chosen[key]:
            if name not in known:
                remedy = f"{suggestion(name, known)} A column of the files must be in [input] extra_columns."
                raise InputError(f"{place}: there is no {'term' if key == 'terms' else 'stratum'} {name}. {remedy}")
            if chosen[key].count(name) > 1:
                raise InputError(f"{place}: {name} stands twice. Remove one.")
    model = measure.model.model_copy(update={"terms": chosen.pop("terms")})
    return measure.model_copy(update=chosen | {"model": model, "overridden": tuple(changed)})


def _keys_read(rules: Iterable[Rule]) -> set[str]:
    """Of [cohort]."""
    keys = CohortSettings.model_fields
    return {key for rule in rules for key in keys if key == rule.switch or f"${key}" in rule.condition}


def scoped(measure_id: str, workspace: Workspace) -> Workspace:
    """With the measure's prefix and declaration, and its own settings in the place of hospital-wide mortality's."""
    shared, prefix = workspace.settings, prefix_of(measure_id)
    measure, values = as_set(workspace.root, measure_id, shared), dict(shared)
    if prefix:
        values |= shared.of_measure(measure_id)
    if is_cms(shared.reference_model):
        values["reference_model"] = shared.reference_model
    cohort, rules = dict(values["cohort"]), rules_of(measure)
    if cohort["min_diagnosis_patients"] is None:
        cohort["min_diagnosis_patients"] = measure.model.min_diagnosis_patients
    if is_cms(reference := values["reference_model"]):
        if not measure.model.cms_model:
            raise InputError(
                f"{reference}: CMS publishes no coefficients for {measure_id}. They are for the six readmission "
                "measures by condition and procedure."
            )
        cohort["exclude_covid"] |= fiscal_year(reference) >= FIRST_COVID_YEAR and "exclude_covid" in _keys_read(rules)
    table = f"rsmr.toml, [{f'measures.{prefix}.' * bool(prefix)}cohort]"
    for parameter, key in (pair for rule in library().values() for pair in rule.settings.items()):
        declared = next((rule.parameters[parameter] for rule in rules if key in rule.settings.values()), None)
        if declared is None and cohort[key] is not None:
            raise InputError(f"{table} {key}: {_UNREAD}")
        cohort[key] = declared if cohort[key] is None else cohort[key]
    for key in sorted(_keys_read(library().values()) - _keys_read(rules)):
        if cohort[key] != CohortSettings.model_fields[key].default:
            raise InputError(f"{table} {key}: {_UNREAD}")
    optional = [rule.name for rule in rules if rule.is_optional and not (prefix and rule.name in LINKING_RULES)]
    for name in sorted({*cohort["skip_rules"]} - {*optional}):
        raise InputError(f"{table} skip_rules: {name} cannot be left out here. {suggestion(name, optional)}")
    cohort["skip_rules"] = tuple(
        dict.fromkeys(cohort["skip_rules"] + tuple({*shared.cohort.skip_rules} & {*LINKING_RULES}))
    )
    try:
        values["cohort"] = CohortSettings(**cohort)
    except ValidationError as error:
        raise InputError(f"{table} or the rule age in {DECLARATION}, {_explain(error.errors()[0])}") from None
    return replace(workspace, settings=MeasureSettings(**values, measure=measure), prefix=prefix)


def _explain(problem: ErrorDetails) -> str:
    """The key, the cause and the remedy."""
    place = problem["loc"]
    key = "".join(f" number {part + 1}" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    cause = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        table: Any = Declaration
        for name in place[:-1]:
            table = table.model_fields[name].annotation if isinstance(name, str) else get_args(table)[0]
        known = [field.alias or name for name, field in table.model_fields.items()]
        cause = f"there is no such key. {suggestion(str(place[-1]), known)}"
    elif problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        cause = f"it cannot be {problem['input']}. {suggestion(str(problem['input']), choices)}"
    return f"{key}{': ' * bool(key)}{cause}{'' if cause.endswith(('.', '?')) else '.'}"
