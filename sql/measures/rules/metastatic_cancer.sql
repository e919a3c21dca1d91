-- words = "Metastatic cancer"
-- parameters = { list = "metastatic_cancer" }
-- most = 0.3
-- reads = ["listed_codes"]
stay.claim_id IN (
    SELECT claim_id FROM listed_codes WHERE list = $list AND (is_principal OR NOT $metastatic_principal_only)
)
