-- words = "Has more than {most} procedures of the list {list}"
-- parameters = { list = "", most = 1 }
-- reads = ["listed_codes"]
stay.claim_id IN (
    SELECT claim_id FROM listed_codes WHERE list = $list AND kind = 'procedure' GROUP BY claim_id HAVING sum(times) > $most
)
