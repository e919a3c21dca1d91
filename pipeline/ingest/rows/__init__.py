"""Turning batches of text cells into canonical rows. Each distinct cell is read once; rows are never looped over."""
