-- words = "Not discharged alive"
-- event = "readmission"
-- caveats."not has_hospital_outcome" = """Without a discharge status, a patient counts as discharged alive unless \
--     the date of death is the day of discharge or earlier."""
-- most = 0.3
stay.has_died_in_hospital
