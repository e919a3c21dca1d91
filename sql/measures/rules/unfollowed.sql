-- words = "The claims end before its follow-up does"
-- event = "readmission"
is_unfollowed(stay.start_date)
