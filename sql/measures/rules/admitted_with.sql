-- words = "Came with a diagnosis of the list {list}: the principal one, or one present on admission"
-- parameters = { list = "" }
-- reads = ["listed_codes"]
stay.claim_id IN (SELECT claim_id FROM listed_codes WHERE list = $list AND (is_principal OR is_poa))
