-- words = "Had no surgery, and a principal diagnosis that no cohort lists"
-- event = "readmission"
-- most = 0.25
NOT stay.has_surgery AND (stay.drop_reason = 'unlisted' OR stay.principal_ccs IS NULL)
