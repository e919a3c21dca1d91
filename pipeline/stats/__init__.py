"""Fitters, ratios, intervals and exact tests: arrays and frames in, frames out."""
