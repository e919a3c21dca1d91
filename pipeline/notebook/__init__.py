"""`pipeline.profile` and its result, which joins the statistics to the report's plots and files."""
