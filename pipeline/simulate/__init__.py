"""Synthetic raw files with a known truth."""

from pipeline.simulate.simulation import simulate

__all__ = ["simulate"]
