"""Whether each hospital's data can support a rating. docs/data-quality.md gives the reason for each threshold.

A measure describes the `gaps` that its data can have. `shares` finds the hospitals where one is unusual, and `judging`
withholds those whose verdict it could move.
"""
