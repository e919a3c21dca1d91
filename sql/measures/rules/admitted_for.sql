-- words = "Has a principal diagnosis of the list {list}"
-- parameters = { list = "" }
-- reads = ["listed_codes"]
stay.claim_id IN (SELECT claim_id FROM listed_codes WHERE list = $list AND is_principal)
