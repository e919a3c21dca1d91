"""The Dagster layer. It holds wiring only: steps, staleness and publishing live in `pipeline.warehouse`."""
