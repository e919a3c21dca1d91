"""`pipeline.profile` and `pipeline.fit_hierarchical`, and the checks of the table that a user gives them."""
