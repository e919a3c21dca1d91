"""Reading single cells as people and programs write them. Plain functions: no files and no SQL."""
