"""The sentences that stand beside a hospital's figures."""

import numpy as np
import pandas as pd

from pipeline.stats import cautions

_STRETCHED = "The limits are stretched to hold this rate. The category is the joint model's."
_ROUNDED = "A limit rounds to the rate that it is compared with. The category comes from the unrounded figures."


def interval_remarks(shown: pd.DataFrame, basis: str, scale: float, comparator: float, decimals: int) -> pd.Series:
    """Why an interval as shown does not bear out its category; empty where it does.

    `scale` is the rate that this basis compares with, and `comparator` the one that the report shows.
    """
    line, has_limits = round(scale, decimals), shown["lower"].notna()
    is_better, is_worse = shown["category"] == "better", shown["category"] == "worse"
    touches = (is_worse & (shown["lower"] == line)) | (is_better & (shown["upper"] == line))
    crosses = (is_worse & (shown["lower"] < line)) | (is_better & (shown["upper"] > line))
    remarks = pd.Series(np.where(crosses, _STRETCHED, ""), shown.index, dtype="str")
    if basis == "observed_expected":
        remarks = cautions.approximate_limits(shown.assign(comparator_rate=line)).where(has_limits, "")
    remarks = remarks.mask(touches, _ROUNDED)
    if line == round(comparator, decimals):
        return remarks
    other = pd.Series(f"This method compares with a rate of {line:.{decimals - 2}%}.", shown.index, dtype="str")
    return cautions.joined(other.where(shown["rate"].notna(), ""), remarks)


def public_cautions(ratings: pd.DataFrame, is_guarded: pd.Series, min_cases: int) -> pd.Series:
    """A guarded hospital keeps only the cautions that say nothing of its deaths: the exact test's would."""
    rows, stored = ratings.reset_index(), ratings["caution"].fillna("")
    harmless = zip(cautions.unscored(rows, min_cases), cautions.unsettled(rows, rows["hospital_id"]), strict=True)
    kept = [
        " ".join(text for text in texts if text and text in caution)
        for caution, texts in zip(stored, harmless, strict=True)
    ]
    return stored.mask(is_guarded & (ratings["category"] != "not_rated"), pd.Series(kept, ratings.index))
