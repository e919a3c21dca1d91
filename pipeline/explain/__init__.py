"""Plain-text answers about one claim or one hospital, for the analyst who holds the data."""
