-- words = "Its patient's death already counts for an earlier index stay"
-- event = "death"
-- reads = ["stays", "drawn_stays"]
claim.claim_id IN (
    SELECT claim_id
    FROM stays AS stay
    SEMI JOIN drawn_stays USING (claim_id)
    WHERE NOT is_in_hospital() AND has_event(stay)
    QUALIFY row_number() OVER (PARTITION BY patient_id ORDER BY admission_date, discharge_date, claim_id) > 1
)
