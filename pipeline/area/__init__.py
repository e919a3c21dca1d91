"""AHRQ's area indicators, and its in-hospital mortality indicators."""
