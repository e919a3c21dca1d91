"""Synthetic raw files with a known truth."""

from pipeline.simulate.run import simulate

__all__ = ["simulate"]
