-- words = "Transferred on; the last hospital has the outcome"
-- event = "readmission"
-- most = 0.3
stay.is_transferred_on
