"""The events that keep a stay out of the cohort, and the first rule that each stay fails.

All are settled before any death is drawn, so no stay is excluded because of its outcome.
"""

import numpy as np
import pandas as pd

from pipeline.simulate import days, runs
from pipeline.simulate.catalog import has_principal, principal
from pipeline.simulate.coding import Secondary
from pipeline.simulate.days import NO_DAY

ELIGIBLE = "eligible"


def draw_events(rng: np.random.Generator, stays: pd.DataFrame) -> pd.DataFrame:
    count, patient = len(stays), stays["patient"].to_numpy()
    admission, discharge = stays["admission"].to_numpy(), stays["discharge"].to_numpy()
    is_single = (stays["transfers_before"] + stays["transfers_after"] == 0).to_numpy()
    is_last = is_single & runs.ends(patient)
    is_cancer = np.isin(principal("ccs", stays), range(11, 46))
    facility, leaving = rng.random(count), rng.random(count)

    enters_hospice = is_last & (discharge - admission >= 2) & (rng.random(count) < 0.03 + 0.1 * is_cancer)
    early = np.maximum(admission + 2 - rng.geometric(0.15, count) + 1, runs.previous(discharge, patient) + 3)
    has_room_for_death = discharge > np.maximum(admission, runs.previous(admission, patient) + 31)
    return stays.assign(
        is_cancer=is_cancer,
        lacks_hospital=is_single & (facility < 0.001),
        is_acute=~is_single | (facility >= 0.05),
        leaves_against_advice=is_single & (leaving < 0.008),
        has_faulty_death=is_last & (leaving > 0.998) & has_room_for_death,
        hospice_start=np.where(enters_hospice, np.where(is_cancer, discharge, early), NO_DAY),
    )


def dispositions(stays: pd.DataFrame, patients: pd.DataFrame, secondary: Secondary) -> pd.Categorical:
    covered_from = patients["fee_for_service_from"].to_numpy()[stays["patient"]]
    fails = {
        "invalid": stays["lacks_hospital"],
        "hospital_type": ~stays["is_acute"],
        "not_enrolled": days.MONTH[stays["admission"]] - 12 < covered_from,
        "transfer_in": stays["transfers_before"] > 0,
        "age": ~stays["age"].between(65, 94),
        "psychiatric": has_principal("psychiatric", stays),
        "rehabilitation": has_principal("rehabilitation", stays),
        "hospice": stays["hospice_start"] != NO_DAY,
        "metastatic_cancer": secondary.has("metastatic_cancer"),
        "low_survival": has_principal("low_survival", stays) | secondary.has("low_survival", on_admission=True),
        "vital_status": stays["has_faulty_death"],
        "left_against_advice": stays["leaves_against_advice"],
        "excluded_diagnosis": has_principal("excluded_diagnosis", stays),
    }
    first = np.select(list(fails.values()), list(range(len(fails))), len(fails))
    return pd.Categorical.from_codes(first, [*fails, ELIGIBLE, "merged", "duplicate"])
