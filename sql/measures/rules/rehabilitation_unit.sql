-- words = "In a rehabilitation unit, by its revenue centre"
-- event = "readmission"
-- needs.has_revenue_centres = "the inpatient claims have no revenue centres"
-- most = 0.3
stay.is_in_rehabilitation_unit
