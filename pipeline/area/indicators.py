"""AHRQ's indicators, apart from the rules that depend on the ICD version (see `rules.py`)."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

AGE_GROUP_STARTS = (0, 5, 10, 15, 18, *range(25, 86, 5))
OLDEST = 200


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
