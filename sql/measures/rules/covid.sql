-- words = "Came with COVID-19"
-- parameters = { list = "covid" }
-- switch = "exclude_covid"
-- reads = ["listed_codes"]
stay.claim_id IN (SELECT claim_id FROM listed_codes WHERE list = $list AND (is_principal OR is_poa))
