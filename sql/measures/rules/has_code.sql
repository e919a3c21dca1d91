-- words = "Has a code of the list {list}"
-- parameters = { list = "", months_back = 0 }
-- limits = { months_back = 12 }
-- reads = ["listed_codes", "stay_pairs"]
stay.claim_id IN (
    SELECT claim_id FROM listed_codes WHERE list = $list
    UNION
    SELECT stay_pairs.claim_id
    FROM stay_pairs
    JOIN listed_codes ON listed_codes.claim_id = other_claim_id
    WHERE list = $list AND is_earlier AND $months_back > 0 AND days_between <= ceil($months_back * 30.5)
)
