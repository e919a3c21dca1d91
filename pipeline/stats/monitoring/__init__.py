"""Watching hospitals between annual results: a fixed baseline, windows of quarters, and risk-adjusted CUSUM charts."""
