-- words = "Versions of a claim or of a date of death differ, and nothing orders them"
-- fault = """Unusually many of its claims have versions that nothing orders. \
--     Name the file of corrections in [input] corrections."""
claim.set_aside = 'ambiguous_version' OR stay.is_unsettled
