"""What spans subjects and years: the whole graph, trends, views, and which years are due. No Dagster."""
