"""The code location that Dagster loads. $RSMR_DATA names the data folder."""

from pipeline.assets.build import build_definitions
from pipeline.assets.resources import DataFolder
from pipeline.paths import default_data_folder

defs = build_definitions(DataFolder(path=str(default_data_folder().resolve())))
