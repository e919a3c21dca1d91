"""Which discharges each indicator counts: by AHRQ's release 5.0 for ICD-9, and by 2024 for ICD-10."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline.area.conditions import (
    Condition,
    Need,
    any_of,
    diagnosis,
    drg,
    principal,
    procedure,
    secondary,
    secondary_on_admission,
    where,
)
from pipeline.area.indicators import COMPOSITES, INDICATORS, Indicator

RELEASES = {9: "v5.0", 10: "v2024"}


@dataclass(frozen=True)
class Rule:
    counted: Condition
    """The numerator where people are at risk, and the denominator where discharges are."""
    is_case: Condition

    def needs(self) -> Iterator[Need]:
        yield from self.counted.needs()
        yield from self.is_case.needs()


_ALWAYS = Condition("true")
_DIED = where("discharge_status = '20'", needs="discharge_status")
_MDC_14 = where("mdc = 14")
_TRANSFER_IN = where("is_transfer_in", needs="admission_source")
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
_IMMUNOCOMPROMISED = diagnosis("IMMUNID") | procedure("IMMUNIP")
_STROKE_STRATA = {"IQI17_SUBARACHNOID": "MRTCV2A", "IQI17_HEMORRHAGIC": "MRTCV3D", "IQI17_ISCHEMIC": "MRTCV4D"}
_ADMIT_OBSTETRIC_MINORS = ("PSI21", "PSI23", "PSI26")


def _since(day: str, later: Condition, earlier: Condition) -> Condition:
    is_later = where(f"discharge_date >= DATE '{day}'")
    return is_later & later | ~is_later & earlier


def _rule(counted: Condition, *exclusions: Condition, is_case: Condition = _ALWAYS) -> Rule:
    return Rule(counted & ~any_of(*exclusions), is_case)


def _mortality(counted: Condition, *exclusions: Condition) -> Rule:
    return _rule(counted, *exclusions, where("discharge_status IS NULL OR is_transfer_out"), is_case=_DIED)


_MEDSURG = _since("2007-10-01", drg("MEDIC2R", "SURGI2R"), drg("MEDICDR", "SURGIDR"))
_LINE_INFECTION = _since(
    "2011-10-01", diagnosis("IDTMC3D"), _since("2007-10-01", diagnosis("IDTMC2D"), diagnosis("IDTMCID"))
)


def _in_both_releases(icd_version: int) -> dict[str, Rule]:
    young_infant = where("age_days <= 90", needs="age_days") | _UNDATED_NEONATE[icd_version]
    return {
        "PQI01": _rule(principal("ACDIASD")),
        "PQI03": _rule(principal("ACDIALD")),
        "PQI11": _rule(principal("ACSBACD"), diagnosis("ACSBA2D"), _IMMUNOCOMPROMISED),
        "PQI12": _rule(principal("ACSUTID"), diagnosis("KIDNEY"), _IMMUNOCOMPROMISED),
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
    "PSI23": _rule(_MEDSURG & _LINE_INFECTION, _IMMUNOCOMPROMISED, diagnosis("CANCEID")),
    "PSI24": _rule(procedure("RECLOIP"), _MDC_14, _IMMUNOCOMPROMISED),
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
_OBSTETRIC_OR_HOSPICE = _OBSTETRIC | where("point_of_origin = 'F'", needs="point_of_origin")
_ICD_10 = _in_both_releases(10) | {
    "PQI05": _rule(principal("ACCOPDD", "ACSASTD"), diagnosis("RESPAN")),
    "PQI07": _rule(principal("ACSHYPD"), procedure("ACSCARP"), diagnosis("ACSHY2D") & procedure("DIALY2P")),
    "PQI08": _rule(principal("MRTCHFD"), procedure("ACSCARP")),
    "PQI16": _rule(procedure("ACSLEAP") & diagnosis("ACSLEAD"), _OBSTETRIC, diagnosis("ACLEA2D")),
    "IQI15": _mortality(principal("MRTAMID"), _OBSTETRIC_OR_HOSPICE),
    "IQI16": _mortality(principal("MRTCHFD"), _OBSTETRIC_OR_HOSPICE, procedure("HEARTTRP")),
    "IQI17": _mortality(principal("MRTCV2A", "MRTCV3D", "MRTCV4D"), _OBSTETRIC_OR_HOSPICE),
    "IQI18": _mortality(
        principal("MRTGIHD") | secondary("FTR6GV") & principal("FTR6QD"), _OBSTETRIC_OR_HOSPICE, procedure("LIVERTRP")
    ),
    "IQI19": _mortality(principal("MTHIPFD"), _OBSTETRIC_OR_HOSPICE, diagnosis("MTHIP2D")),
    "IQI20": _mortality(
        principal("PNEUMD") | principal("SEPPNEUD") & secondary_on_admission("PNEUMD"),
        _OBSTETRIC_OR_HOSPICE,
        secondary_on_admission("SEVSEPD"),
    ),
}


def _is_eligible(indicator: Indicator, icd_version: int) -> Condition:
    """The rules that a whole module shares."""
    eligible = where("age BETWEEN {} AND {}".format(*indicator.ages))
    if indicator.id in _ADMIT_OBSTETRIC_MINORS:
        eligible |= _MDC_14
    if indicator.module == "PQI":
        eligible &= ~_TRANSFER_IN
    if indicator.module == "PDI":
        eligible &= (_BIRTH | ~_TRANSFER_IN) & ~(_MDC_14 if icd_version == 9 else _OBSTETRIC)
    if indicator.module == "IQI" and icd_version == 10:
        eligible &= ~where("lacks_stated_mdc")
    return eligible if icd_version == 9 else eligible & ~where("drg = 999")


def _complete(own: dict[str, Rule], icd_version: int) -> dict[str, Rule]:
    rules = {
        code: Rule(_is_eligible(INDICATORS[code], icd_version) & rule.counted, rule.is_case)
        for code, rule in own.items()
    }
    for code, name in _STROKE_STRATA.items():
        rules[code] = Rule(rules["IQI17"].counted & principal(name), _DIED)
    for code, parts in COMPOSITES.items():
        in_a_part = any_of(*(rules[part].counted for part in parts if part in own))
        rules[code] = Rule(_is_eligible(INDICATORS[code], icd_version) & in_a_part, _ALWAYS)
    return rules


RULES = {9: _complete(_ICD_9, 9), 10: _complete(_ICD_10, 10)}
del RULES[9]["PQI93"]  # It came with a later release.
