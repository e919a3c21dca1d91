-- words = "Came with a condition whose survival a hospital can hardly affect"
-- parameters = { list = "low_survival" }
-- caveats."not has_poa" = "Without those flags, low-survival conditions are read from the principal diagnosis only."
-- is_optional = true
-- most = 0.2
-- reads = ["listed_codes"]
stay.claim_id IN (SELECT claim_id FROM listed_codes WHERE list = $list AND (is_principal OR is_poa))
