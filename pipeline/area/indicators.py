"""AHRQ's indicators, and the discharges that each counts: by release 5.0 for ICD-9, and by 2024 for ICD-10.

A rule is made of conditions: tests of a discharge, combined with `&`, `|` and `~`.
"""

from bisect import bisect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.ingest.values.words import AGE_GROUP_STARTS

OLDEST = 200


_AGE_BANDS = ["0-4", "5-9", "10-14", "15-17", *["18-39"] * 4, *["40-64"] * 5, *["65-74"] * 2, *["75+"] * 3]
STRATA = {
    "sex": ["male", "female"],
    "age": _AGE_BANDS,
    "race": ["white", "black", "hispanic", "asian_pacific_islander", "american_indian", "other"],
}
"""The stratum of each place along the cells' axes."""
CROSSED = ("race by age", "race by sex", "age by sex")
BY, AND = " by ", ", "
"""They part the names of crossed strata, as in `race by age` and `black, 65-74`."""


@dataclass(frozen=True)
class Indicator:
    id: str
    name: str
    ages: tuple[int, int] = (18, OLDEST)
    at_risk: str = "population"
    """Or `women`, `discharges` of the county's residents, or a `hospital`'s discharges."""
    group_shares: Mapping[int, float] = field(default_factory=dict)
    """The part of an age group that is at risk, where an age limit cuts through it."""

    @property
    def module(self) -> str:
        """The part of AHRQ's software that computes it."""
        return "PDI" if self.id == "PQI09" else self.id[:3]

    @property
    def counts_people(self) -> bool:
        return self.at_risk in ("population", "women")

    @property
    def age_groups(self) -> list[int]:
        """The first and the last."""
        return [bisect(AGE_GROUP_STARTS, age) for age in self.ages]

    @property
    def cuts_age_groups(self) -> bool:
        """Whether an age limit lies inside a group, so that bands of ages cannot tell who counts."""
        first, last = self.ages
        is_cut = first not in AGE_GROUP_STARTS or last + 1 not in (*AGE_GROUP_STARTS, OLDEST + 1)
        return is_cut or bool(self.group_shares)

    @property
    def age_words(self) -> str:
        first, last = self.ages
        return f"{first} and over" if last == OLDEST else f"{first} to {last}" if last else "under 1"

    def shares(self) -> np.ndarray:
        """By sex and age group, the part of the population that is at risk."""
        first, last = self.age_groups
        groups = range(1, len(AGE_GROUP_STARTS) + 1)
        by_age = [self.group_shares.get(group, 1.0) * (first <= group <= last) for group in groups]
        return np.outer([self.at_risk != "women", True], by_age)


def _from_age_six(code: str, name: str) -> Indicator:
    return Indicator(code, name, (6, 17), group_shares={2: 0.8})


_OVER_40 = (40, OLDEST)
INDICATORS = {
    indicator.id: indicator
    for indicator in (
        Indicator("PQI01", "Diabetes, short-term complications"),
        Indicator("PQI02", "Perforated appendix", at_risk="discharges"),
        Indicator("PQI03", "Diabetes, long-term complications"),
        Indicator("PQI05", "COPD or asthma, older adults", _OVER_40),
        Indicator("PQI07", "Hypertension"),
        Indicator("PQI08", "Heart failure"),
        Indicator("PQI09", "Low birth weight", (0, 0), "discharges"),
        Indicator("PQI10", "Dehydration"),
        Indicator("PQI11", "Bacterial (community-acquired) pneumonia"),
        Indicator("PQI12", "Urinary tract infection"),
        Indicator("PQI13", "Angina without procedure"),
        Indicator("PQI14", "Uncontrolled diabetes"),
        Indicator("PQI15", "Asthma, younger adults", (18, 39)),
        Indicator("PQI16", "Lower-extremity amputation with diabetes"),
        Indicator("PQI90", "Overall composite"),
        Indicator("PQI91", "Acute composite"),
        Indicator("PQI92", "Chronic composite"),
        Indicator("PQI93", "Diabetes composite"),
        Indicator("PDI14", "Asthma, children", (2, 17), group_shares={1: 0.6}),
        _from_age_six("PDI15", "Diabetes, short-term complications, children"),
        Indicator("PDI16", "Gastroenteritis, children", (0, 17), group_shares={1: 0.95}),
        Indicator("PDI17", "Perforated appendix, children", (1, 17), "discharges"),
        Indicator("PDI18", "Urinary tract infection, children", (0, 17), group_shares={1: 0.95}),
        _from_age_six("PDI90", "Overall composite, children"),
        _from_age_six("PDI91", "Acute composite, children"),
        _from_age_six("PDI92", "Chronic composite, children"),
        Indicator("IQI26", "Coronary artery bypass graft", _OVER_40),
        Indicator("IQI27", "Percutaneous coronary intervention", _OVER_40),
        Indicator("IQI28", "Hysterectomy", at_risk="women"),
        Indicator("IQI29", "Laminectomy or spinal fusion"),
        Indicator("PSI21", "Retained surgical item or device fragment"),
        Indicator("PSI22", "Iatrogenic pneumothorax"),
        Indicator("PSI23", "Central venous catheter bloodstream infection"),
        Indicator("PSI24", "Postoperative wound dehiscence"),
        Indicator("PSI25", "Accidental puncture or laceration"),
        Indicator("PSI26", "Transfusion reaction"),
        Indicator("PSI27", "Perioperative hemorrhage or hematoma"),
        Indicator("IQI15", "Acute myocardial infarction mortality", at_risk="hospital"),
        Indicator("IQI16", "Heart failure mortality", at_risk="hospital"),
        Indicator("IQI17", "Acute stroke mortality", at_risk="hospital"),
        Indicator("IQI17_SUBARACHNOID", "Stroke mortality, subarachnoid", at_risk="hospital"),
        Indicator("IQI17_HEMORRHAGIC", "Stroke mortality, other hemorrhagic", at_risk="hospital"),
        Indicator("IQI17_ISCHEMIC", "Stroke mortality, ischemic", at_risk="hospital"),
        Indicator("IQI18", "Gastrointestinal hemorrhage mortality", at_risk="hospital"),
        Indicator("IQI19", "Hip fracture mortality", (65, OLDEST), "hospital"),
        Indicator("IQI20", "Pneumonia mortality", at_risk="hospital"),
    )
}

_ACUTE = ("PQI10", "PQI11", "PQI12")
_DIABETES = ("PQI01", "PQI03", "PQI14", "PQI16")
_CHRONIC = (*_DIABETES, "PQI05", "PQI07", "PQI08", "PQI13", "PQI15")
COMPOSITES = {
    "PQI90": _ACUTE + _CHRONIC,
    "PQI91": _ACUTE,
    "PQI92": _CHRONIC,
    "PQI93": _DIABETES,
    "PDI90": ("PDI14", "PDI15", "PDI16", "PDI18"),
    "PDI91": ("PDI16", "PDI18"),
    "PDI92": ("PDI14", "PDI15"),
}
"""A composite counts a discharge that is in any of these parts, so far as the release has them."""


@dataclass(frozen=True)
class InSet:
    """A code in this place is in one of AHRQ's sets."""

    place: str
    """`principal`, `secondary`, `poa` (secondary and present on admission), `procedure` or `drg`."""
    name: str


@dataclass(frozen=True)
class Need:
    """A field that a test cannot do without, named as in `sql/area/filled_fields.sql`."""

    field: str
    excludes: bool
    """The test removes discharges, so that too many count without the field, not too few."""
    set_name: str = ""


@dataclass(frozen=True)
class Condition:
    """SQL over the columns of `sql/area/discharges.sql`, with a `{}` for each part. It is never NULL."""

    template: str
    parts: tuple["Condition | InSet", ...] = ()
    field: str = ""
    is_negation: bool = False
    words: str = ""
    """What is true of a discharge that meets it. Every exclusion has them."""

    def __and__(self, other: "Condition") -> "Condition":
        return Condition("({} AND {})", (self, other), words=f"{self.words} together with {other.words}")

    def __or__(self, other: "Condition") -> "Condition":
        return any_of(self, other)

    def called(self, words: str) -> "Condition":
        return replace(self, words=words)

    def __invert__(self) -> "Condition":
        return Condition("(NOT {})", (self,), is_negation=True)

    def lookups(self) -> Iterator[InSet]:
        for part in self.parts:
            yield from (part,) if isinstance(part, InSet) else part.lookups()

    def needs(self, excludes: bool = False) -> Iterator[Need]:
        excludes ^= self.is_negation
        if self.field:
            yield Need(self.field, excludes)
        for part in self.parts:
            yield from (Need(part.place, excludes, part.name),) if isinstance(part, InSet) else part.needs(excludes)

    def sql(self, lookup: Callable[[InSet], str]) -> str:
        return self.template.format(
            *(lookup(part) if isinstance(part, InSet) else part.sql(lookup) for part in self.parts)
        )


def where(test: str, needs: str = "") -> Condition:
    """A test of a discharge's fields. A missing field fails it. `needs` names one that nothing stands in for."""
    return Condition(f"coalesce({test}, false)", field=needs)


def any_of(*parts: Condition | InSet) -> Condition:
    words = " or ".join(part.words for part in parts if isinstance(part, Condition))
    return Condition(f"({' OR '.join(['{}'] * len(parts)) or 'false'})", parts, words=words)


_SET_WORDS = {
    "ACBACGD": "bacterial gastroenteritis",
    "ACGDISD": "a gastrointestinal abnormality",
    "ACLEA2D": "traumatic amputation",
    "ACSBA2D": "sickle cell disease",
    "ACSCARP": "a cardiac procedure",
    "ACSHY2D": "kidney disease",
    "CANCEID": "cancer",
    "COAGDID": "a coagulation disorder",
    "CRENLFD": "chronic kidney failure",
    "KIDNEY": "a disorder of the kidney or urinary tract",
    "MDC14PRINDX": "pregnancy or childbirth",
    "RESPAN": "cystic fibrosis or an anomaly of the airways",
    "TOEAMIP": "amputation of a toe",
    **dict.fromkeys(("ACSHYPP", "DIALY2P"), "dialysis access"),
    **dict.fromkeys(("IMMUNID", "IMMUNHD", "IMMUITD"), "an immunocompromised state"),
    **dict.fromkeys(("IMMUNIP", "TRANSPP", "HEARTTRP", "LIVERTRP"), "a transplant"),
}


def _in(code: str, *places: str) -> Callable[..., Condition]:
    def in_sets(*names: str) -> Condition:
        sets = " or ".join(name + (f" ({_SET_WORDS[name]})" if name in _SET_WORDS else "") for name in names)
        found = any_of(*(InSet(place, name) for name in names for place in places))
        return found.called(f"{code} in the set {sets}")

    return in_sets


principal = _in("a principal diagnosis", "principal")
secondary = _in("a secondary diagnosis", "secondary")
secondary_on_admission = _in("a diagnosis present on admission", "poa")
diagnosis = _in("a diagnosis", "principal", "secondary")
procedure = _in("a procedure", "procedure")
drg = _in("a DRG", "drg")


RELEASES = {9: "v5.0", 10: "v2024"}


@dataclass(frozen=True)
class Rule:
    selects: Condition
    exclusions: tuple[Condition, ...]
    is_case: Condition

    @property
    def counted(self) -> Condition:
        """The numerator where people are at risk, and the denominator where discharges are."""
        return self.selects & ~any_of(*self.exclusions)

    def needs(self) -> Iterator[Need]:
        yield from self.counted.needs()
        yield from self.is_case.needs()


_ALWAYS = Condition("true")
_DIED = where("discharge_status = '20'", needs="discharge_status")
_MDC_14 = where("mdc = 14").called("pregnancy or childbirth (MDC 14)")
_TRANSFER_IN = where("is_transfer_in", needs="admission_source").called("a transfer from another hospital or facility")
_BIRTH = where("admission_type = '4'")
_UNDATED_INFANT = where("age_days IS NULL AND age = 0")
_UNDATED_NEONATE = {
    9: _UNDATED_INFANT & (_BIRTH | diagnosis("V29D", "LIVEBND")),
    10: _UNDATED_INFANT & (_BIRTH | diagnosis("LIVEBND")),
}
_NEWBORN = (where("age_days <= 28") | _UNDATED_NEONATE[9]) & (
    diagnosis("LIVEBND") & where("coalesce(age_days, 0) = 0")
    | _BIRTH & (where("point_of_origin = '5'") | where("age_days = 0") & ~diagnosis("LIVEB2D"))
)
_IMMUNOCOMPROMISED = (diagnosis("IMMUNID"), procedure("IMMUNIP"))
_STROKE_STRATA = {"IQI17_SUBARACHNOID": "MRTCV2A", "IQI17_HEMORRHAGIC": "MRTCV3D", "IQI17_ISCHEMIC": "MRTCV4D"}
_ADMIT_OBSTETRIC_MINORS = ("PSI21", "PSI23", "PSI26")


def _since(day: str, later: Condition, earlier: Condition) -> Condition:
    is_later = where(f"discharge_date >= DATE '{day}'")
    return is_later & later | ~is_later & earlier


def _rule(selects: Condition, *exclusions: Condition, is_case: Condition = _ALWAYS) -> Rule:
    return Rule(selects, exclusions, is_case)


def _mortality(selects: Condition, *exclusions: Condition) -> Rule:
    is_unknown = where("discharge_status IS NULL").called("no discharge status")
    left = where("is_transfer_out").called("a transfer to another short-term hospital")
    return _rule(selects, *exclusions, is_unknown, left, is_case=_DIED)


_MEDSURG = _since("2007-10-01", drg("MEDIC2R", "SURGI2R"), drg("MEDICDR", "SURGIDR"))
_LINE_INFECTION = _since(
    "2011-10-01", diagnosis("IDTMC3D"), _since("2007-10-01", diagnosis("IDTMC2D"), diagnosis("IDTMCID"))
)


def _in_both_releases(icd_version: int) -> dict[str, Rule]:
    young_infant = where("age_days <= 90", needs="age_days") | _UNDATED_NEONATE[icd_version]
    young_infant = young_infant.called("an age of 90 days or less")
    return {
        "PQI01": _rule(principal("ACDIASD")),
        "PQI03": _rule(principal("ACDIALD")),
        "PQI11": _rule(principal("ACSBACD"), diagnosis("ACSBA2D"), *_IMMUNOCOMPROMISED),
        "PQI12": _rule(principal("ACSUTID"), diagnosis("KIDNEY"), *_IMMUNOCOMPROMISED),
        "PQI14": _rule(principal("ACDIAUD")),
        "PQI15": _rule(principal("ACSASTD"), diagnosis("RESPAN")),
        "PDI14": _rule(principal("ACSASTD"), diagnosis("RESPAN")),
        "PDI15": _rule(principal("ACDIASD")),
        "PDI16": _rule(
            principal("ACPGASD") | principal("ACSDEHD") & secondary("ACPGASD"),
            young_infant,
            diagnosis("ACGDISD", "ACBACGD"),
        ),
        "PDI18": _rule(
            principal("ACSUTID"),
            young_infant,
            diagnosis("KIDNEY", "IMMUNHD", "IMMUITD"),
            procedure("TRANSPP"),
            diagnosis("HEPFA2D") & diagnosis("HEPFA3D"),
        ),
    }


_ICD_9 = _in_both_releases(9) | {
    "PQI02": _rule(diagnosis("ACSAP2D"), _MDC_14, is_case=diagnosis("ACSAPPD")),
    "PQI05": _rule(principal("ACCOPDD", "ACSASTD") | principal("ACCPD2D") & secondary("ACCOPDD"), diagnosis("RESPAN")),
    "PQI07": _rule(principal("ACSHYPD"), procedure("ACSCARP"), diagnosis("ACSHY2D") & procedure("ACSHYPP")),
    "PQI08": _rule(principal("ACSCHFD"), procedure("ACSCARP")),
    "PQI09": _rule(_NEWBORN, is_case=diagnosis("ACSLBWD")),
    "PQI10": _rule(
        principal("ACSDEHD") | secondary("ACSDEHD") & principal("HYPERID", "ACPGASD", "PHYSIDB"), diagnosis("CRENLFD")
    ),
    "PQI13": _rule(principal("ACSANGD"), procedure("ACSCARP")),
    "PQI16": _rule(procedure("ACSLEAP") & diagnosis("ACSLEAD"), _MDC_14, diagnosis("ACLEA2D"), procedure("TOEAMIP")),
    "PDI17": _rule(diagnosis("ACSAP2D"), is_case=diagnosis("ACSAPPD")),
    "IQI26": _rule(procedure("PRCABGP"), _MDC_14),
    "IQI27": _rule(procedure("PRPTCAP"), _MDC_14),
    "IQI28": _rule(procedure("PRHYSTP") & where("sex = 2"), _MDC_14, diagnosis("PRHYS1D", "PRHYS2D")),
    "IQI29": _rule(procedure("PRLAMIP"), _MDC_14),
    "PSI21": _rule(_MEDSURG & diagnosis("FOREIID")),
    "PSI22": _rule(
        _MEDSURG & diagnosis("IATROID"),
        _MDC_14,
        diagnosis("CTRAUMD", "PLEURAD"),
        procedure("THORAIP", "LUNGBIP", "CARDSIP", "DIAPHRP"),
    ),
    "PSI23": _rule(_MEDSURG & _LINE_INFECTION, *_IMMUNOCOMPROMISED, diagnosis("CANCEID")),
    "PSI24": _rule(procedure("RECLOIP"), _MDC_14, *_IMMUNOCOMPROMISED),
    "PSI25": _rule(_MEDSURG & diagnosis("TECHNID"), _MDC_14, procedure("SPINEP")),
    "PSI26": _rule(_MEDSURG & diagnosis("TRANFID")),
    "PSI27": _rule(diagnosis("POHMRI2D") & procedure("HEMOTH2P"), _MDC_14, diagnosis("COAGDID")),
    "IQI15": _mortality(principal("MRTAMID"), _MDC_14),
    "IQI16": _mortality(principal("MRTCHFD"), _MDC_14),
    "IQI17": _mortality(_since("2004-10-01", principal("MRTCV2D"), principal("MRTCVDD")), _MDC_14),
    "IQI18": _mortality(principal("MRTGIHD"), _MDC_14),
    "IQI19": _mortality(principal("MTHIPFD"), _MDC_14, diagnosis("MTHIP2D")),
    "IQI20": _mortality(principal("MTPNEUD"), _MDC_14),
}

_OBSTETRIC = principal("MDC14PRINDX")
_FROM_HOSPICE = where("point_of_origin = 'F'", needs="point_of_origin").called("an admission from a hospice")
_OBSTETRIC_OR_HOSPICE = (_OBSTETRIC, _FROM_HOSPICE)
_ICD_10 = _in_both_releases(10) | {
    "PQI05": _rule(principal("ACCOPDD", "ACSASTD"), diagnosis("RESPAN")),
    "PQI07": _rule(principal("ACSHYPD"), procedure("ACSCARP"), diagnosis("ACSHY2D") & procedure("DIALY2P")),
    "PQI08": _rule(principal("MRTCHFD"), procedure("ACSCARP")),
    "PQI16": _rule(procedure("ACSLEAP") & diagnosis("ACSLEAD"), _OBSTETRIC, diagnosis("ACLEA2D")),
    "IQI15": _mortality(principal("MRTAMID"), *_OBSTETRIC_OR_HOSPICE),
    "IQI16": _mortality(principal("MRTCHFD"), *_OBSTETRIC_OR_HOSPICE, procedure("HEARTTRP")),
    "IQI17": _mortality(principal("MRTCV2A", "MRTCV3D", "MRTCV4D"), *_OBSTETRIC_OR_HOSPICE),
    "IQI18": _mortality(
        principal("MRTGIHD") | secondary("FTR6GV") & principal("FTR6QD"), *_OBSTETRIC_OR_HOSPICE, procedure("LIVERTRP")
    ),
    "IQI19": _mortality(principal("MTHIPFD"), *_OBSTETRIC_OR_HOSPICE, diagnosis("MTHIP2D")),
    "IQI20": _mortality(
        principal("PNEUMD") | principal("SEPPNEUD") & secondary_on_admission("PNEUMD"),
        *_OBSTETRIC_OR_HOSPICE,
        secondary_on_admission("SEVSEPD"),
    ),
}


def _shared_exclusions(indicator: Indicator, icd_version: int) -> Iterator[Condition]:
    """Those that a whole module has."""
    is_of_age = where("age BETWEEN {} AND {}".format(*indicator.ages))
    if indicator.id in _ADMIT_OBSTETRIC_MINORS:
        is_of_age |= _MDC_14
    yield (~is_of_age).called(f"an age outside the indicator's, which are {indicator.age_words}")
    if indicator.module == "PQI":
        yield _TRANSFER_IN
    if indicator.module == "PDI":
        yield (_TRANSFER_IN & ~_BIRTH).called(_TRANSFER_IN.words)
        yield _MDC_14 if icd_version == 9 else _OBSTETRIC
    if indicator.module == "IQI" and icd_version == 10:
        yield where("lacks_stated_mdc").called("no MDC, in a file that gives MDCs")
    if icd_version == 10:
        yield where("drg = 999").called("an ungroupable DRG (999)")


def _complete(own: dict[str, Rule], icd_version: int) -> dict[str, Rule]:
    def in_module(code: str, rule: Rule) -> Rule:
        return replace(rule, exclusions=(*_shared_exclusions(INDICATORS[code], icd_version), *rule.exclusions))

    rules = {code: in_module(code, rule) for code, rule in own.items()}
    for code, name in _STROKE_STRATA.items():
        rules[code] = replace(rules["IQI17"], selects=rules["IQI17"].selects & principal(name))
    for code, parts in COMPOSITES.items():
        rules[code] = in_module(code, _rule(any_of(*(rules[part].counted for part in parts if part in own))))
    return rules


RULES = {9: _complete(_ICD_9, 9), 10: _complete(_ICD_10, 10)}
del RULES[9]["PQI93"]  # It came with a later release.
