"""Raw files to canonical rows: `scanning` parses each file once, and `window` and `observations` open a period."""
