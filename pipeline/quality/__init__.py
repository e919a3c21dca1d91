"""The data-quality gate: checks that compare months with months, files with files and years with years."""
