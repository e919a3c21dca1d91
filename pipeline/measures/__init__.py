"""The hospital-wide mortality measure, from claims to rates."""
