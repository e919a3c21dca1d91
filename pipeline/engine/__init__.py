"""Steps, when they are stale, and publishing a year whole. Knows neither Dagster nor any measure."""
