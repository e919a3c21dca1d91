-- words = "The claim lacks something that the measure needs"
-- evidence = "{invalid_reason}."
-- most = 0.2
-- fault = """Its claims are rejected more often than is usual, or more often for patients who died. \
--     Correct the rows that the table rejects lists, and send them again."""
claim.invalid_reason IS NOT NULL
