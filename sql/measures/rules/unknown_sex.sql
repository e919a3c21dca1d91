-- words = "Of unknown sex"
-- most = 0.05
-- fault = "Unusually many of its patients have no sex. Add it."
stay.sex IS NULL
