-- One row per index stay, with its outcome.
-- reads: stays, claim_dispositions
SELECT
    *,
    coalesce(CAST(principal_ccs AS VARCHAR), 'unmapped') AS diagnosis_category,
    has_event(stay) AS died,
    getvariable('outcome') AS outcome
FROM stays AS stay
WHERE claim_id IN (SELECT claim_id FROM claim_dispositions WHERE disposition = 'included')
