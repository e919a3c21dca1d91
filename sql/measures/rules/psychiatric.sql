-- words = "Admitted for a psychiatric condition"
-- most = 0.3
stay.drop_reason = 'psychiatric'
