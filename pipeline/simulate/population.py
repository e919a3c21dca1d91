"""A batch of patients with everything about their stays but the outcomes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.simulate import coding, exclusions
from pipeline.simulate.clinical import draw_first_values
from pipeline.simulate.days import Span
from pipeline.simulate.timelines import FRAILTY, draw_timelines


@dataclass(frozen=True)
class Batch:
    """A stay's index in `stays` is its row in the two matrices, also after other stays are dropped."""

    patients: pd.DataFrame
    stays: pd.DataFrame
    secondary: coding.Secondary
    first_values: np.ndarray | None


def draw_batch(
    rng: np.random.Generator,
    count: int,
    span: Span,
    hospital_shares: np.ndarray,
    division_shares: np.ndarray,
    clinical: bool,
) -> Batch:
    patients, stays = draw_timelines(rng, count, span, hospital_shares)
    stays["principal"] = coding.draw_principal(rng, stays, division_shares)
    stays["division"] = coding.divisions(stays)
    stays["has_surgery"] = coding.draw_surgery(rng, stays)
    stays = coding.draw_bills(rng, exclusions.draw_events(rng, stays))
    secondary = coding.draw_secondary(rng, stays, patients)
    stays["risk_groups"] = coding.risk_groups(stays, secondary, as_coded=False)
    stays["coded_groups"] = coding.risk_groups(stays, secondary, as_coded=True)
    stays["disposition"] = exclusions.dispositions(stays, patients, secondary)
    frailty = FRAILTY[patients["frailty"]][stays["patient"]]
    return Batch(patients, stays, secondary, draw_first_values(rng, frailty) if clinical else None)
