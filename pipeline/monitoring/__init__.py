"""Quarters, rolling years and control charts: of a user's table, and of each measure in a data folder."""
