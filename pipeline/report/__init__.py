"""The HTML report and its exports."""

from pipeline.report.writing import write_profile_report, write_year_report

__all__ = ["write_profile_report", "write_year_report"]
