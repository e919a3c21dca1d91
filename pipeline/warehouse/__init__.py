"""A data folder and its stored files."""
