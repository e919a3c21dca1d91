-- words = "Outside the age range, or of unknown age"
-- parameters = { min = 0, max = 9999 }
-- settings = { min = "min_age", max = "max_age" }
-- caveats."not has_ages" = "No claim has an age and no file a date of birth, so the age rule removes every stay."
-- most = 0.9
stay.age IS NULL OR stay.age NOT BETWEEN $min_age AND $max_age
