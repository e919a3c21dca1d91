-- words = "In rehabilitation, by its revenue centre or, where hospitals have no type, by status 62 before it"
-- event = "readmission"
-- most = 0.3
stay.is_in_rehabilitation_unit
