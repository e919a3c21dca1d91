"""Telling a text covariate that holds categories from one that holds quantities or dates."""

import re

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.stats import columns

MOST_NUMERIC_LEVELS = 20
"""Text with more different numbers than this is a quantity, unless the user says that it is not."""

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}"
    rf"|\d\d?\W*{_MONTH}\W*(?:\d\d){{1,2}}|{_MONTH}\W+\d\d?\W+(?:\d\d){{1,2}})(?:[ t:]\d.*)?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"\W*\d[\d\W]*(?:e[+-]?\d+|[^\W\d][^\d\s]{0,9})?", re.IGNORECASE)
"""Digits with any signs and separators, and perhaps a unit: 70, 1,5, <0.2, 120 +, 08:30, 1.6 mmol/L."""
_PADDED_CODE = re.compile(r"0\d+(?:\.\d+)?")
AS_CATEGORIES = "If each value is a category, name the column in --categorical, or give it pandas' category type."


def check_categories(column: pd.Series) -> None:
    """Refuse a covariate that would get a term for each value of a quantity, or for each day."""
    if columns.is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    codes, values = pd.factorize(column)
    texts = [columns.label(value).strip() for value in values.tolist()]
    is_quantity = [bool(_QUANTITY.fullmatch(text)) for text in texts]
    kind = pd.api.types.infer_dtype(values)
    if kind.startswith(("date", "time")) or 2 * sum(bool(_DATE.fullmatch(text)) for text in texts) > len(texts):
        raise InputError(
            f"Column '{column.name}' holds dates or times, and each would be a model term. Turn it into a number, "
            f"such as the days since the first, or into a few periods. {AS_CATEGORIES}"
        )
    is_many = sum(is_quantity) > MOST_NUMERIC_LEVELS and not any(map(_PADDED_CODE.fullmatch, texts))
    if is_many or kind.startswith("mixed"):
        remedy = f"Store the column as plain numbers, with empty cells for the unknown. {AS_CATEGORIES}"
        is_word = np.array([*(bool(text) and not found for text, found in zip(texts, is_quantity, strict=True)), False])
        columns.refuse(column, is_word[codes], "holds both numbers and text, with text", remedy)
        raise InputError(f"Column '{column.name}' holds numbers as text, and each would be a model term. {remedy}")
