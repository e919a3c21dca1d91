-- words = "Admitted for rehabilitation"
-- most = 0.3
stay.drop_reason = 'rehabilitation'
