"""The report of area rates."""
