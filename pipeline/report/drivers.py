"""What drives a hospital's score."""

import numpy as np
import pandas as pd


def division_contributions(division_smrs: pd.DataFrame) -> pd.DataFrame:
    """`division_smrs` with two more columns, each hospital's strongest push first.

    `weight` is the division's share of the hospital's scored stays. `contribution` is the weight times the
    log of the division's SMR: a hospital's contributions add up to its log SMR, and exp(contribution) is the
    factor by which the division moves its RSMR. Nothing is suppressed here.
    """
    weight = division_smrs["volume"] / division_smrs.groupby("hospital_id")["volume"].transform("sum")
    table = division_smrs.assign(weight=weight, contribution=weight * np.log(division_smrs["smr"]))
    return table.sort_values(
        ["hospital_id", "contribution", "division"],
        key=lambda column: -column.abs() if column.name == "contribution" else column,
        ignore_index=True,
    )
