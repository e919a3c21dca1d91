-- words = "Admitted for cancer, and had no surgery"
-- event = "readmission"
-- most = 0.3
stay.is_cancer AND NOT stay.has_surgery
