"""The largest inputs that are read. Each is far above what real extracts hold."""

MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 5_000
MAX_TITLE_ROWS = 100
MAX_EXPANSION = 500
"""How many times its own size an archive may grow to, once it is past `FREE_EXPANSION_BYTES`."""
FREE_EXPANSION_BYTES = 64_000_000
MAX_ARCHIVE_FILES = 1_000
