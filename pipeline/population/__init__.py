"""AHRQ's population file, built from the Census Bureau's county estimates."""
