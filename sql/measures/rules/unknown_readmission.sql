-- words = "The stay is unfinished, or the next admission is on a claim that cannot be used"
-- event = "readmission"
-- most = 0.05
-- fault = """The outcome of unusually many of its stays is unknown. Send the final bills, and correct the rows \
--     that the table rejects lists."""
stay.last_status = '30' OR stay.readmission = 'unknown'
