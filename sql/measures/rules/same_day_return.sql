-- words = "The patient came back to this hospital on the day of discharge, for the same condition"
-- event = "readmission"
-- most = 0.05
stay.readmission = 'same_day'
