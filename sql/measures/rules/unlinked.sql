-- words = "Without an identifier that follows the patient to other stays"
-- event = "readmission"
-- most = 0.3
-- fault = "Unusually many of its stays have no identifier that links a patient's stays. Add those."
regexp_matches(claim.patient_id, '(^|:)claim ')
