-- One row per claim of some hospitals that is not an index stay. Any other claim that it names is its hospital's own.
-- One that was, or may have been, corrected to another hospital is about that hospital's patient, and stays blank.
-- reads: claim_dispositions, claims, stays, merged_claims, cohort_flow
WITH own AS (
    FROM claim_dispositions WHERE hospital_id IN (SELECT unnest($hospitals))
),

-- A year that the first release published lacks the columns on versions.
versions AS (
    FROM claims WHERE patient_id IN (SELECT patient_id FROM own) OR hospital_id IN (SELECT unnest($hospitals))
    UNION ALL BY NAME
    SELECT NULL::VARCHAR AS set_aside, NULL::VARCHAR AS set_aside_by, NULL AS version_group WHERE false
),

drawn AS (
    SELECT own.hospital_id, own.patient_id, if($draws_yearly, period_year(discharge_date), 0) AS year,
        min(claim_id) AS claim_id
    FROM own
    JOIN stays USING (claim_id)
    WHERE disposition IN ('included', 'rare_diagnosis', 'repeated_death')
    GROUP BY ALL
),

own_merges AS (
    SELECT merged.claim_id, merged.stay_claim_id, named.hospital_id
    FROM merged_claims AS merged
    JOIN (SELECT DISTINCT claim_id, hospital_id FROM own) AS named ON named.claim_id = merged.stay_claim_id
),

excluded AS (
    SELECT
        own.hospital_id,
        flow.position,
        own.disposition,
        flow.description,
        own.disposition IN ('voided', 'replaced', 'invalid', 'duplicate', 'ambiguous_version') AND EXISTS (
            FROM versions AS other
            WHERE other.patient_id = claim.patient_id
                AND other.hospital_id <> claim.hospital_id
                AND (
                    other.version_group = claim.version_group
                    OR other.claim_id = claim.claim_id
                    OR (own.disposition = 'voided' AND other.admission_date = claim.admission_date)
                )
                AND coalesce(other.set_aside NOT IN ('voided', 'replaced'), true)
        ) AS is_elsewhere,
        {
            'claim_id': delivered_id(claim.claim_id, claim.patient_id),
            'patient_id': claim.patient_id,
            'admission_date': claim.admission_date,
            'discharge_date': claim.discharge_date,
            'principal_diagnosis': claim.principal_diagnosis,
            'invalid_reason': claim.invalid_reason,
            'set_aside_by': claim.set_aside_by,
            'age': stay.age,
            'stay_claim_id': delivered_id(merged.stay_claim_id, claim.patient_id),
            'drawn_claim_id': delivered_id(drawn.claim_id, claim.patient_id)
        } AS facts
    FROM own
    JOIN versions AS claim USING (source_file, source_row)
    JOIN cohort_flow AS flow USING (disposition)
    LEFT JOIN stays AS stay ON stay.claim_id = own.claim_id AND stay.hospital_id = own.hospital_id
    LEFT JOIN own_merges AS merged ON merged.claim_id = own.claim_id AND merged.hospital_id = own.hospital_id
    LEFT JOIN drawn
        ON drawn.hospital_id = own.hospital_id AND drawn.patient_id = own.patient_id
        AND drawn.year = if($draws_yearly, period_year(stay.discharge_date), 0)
    WHERE own.disposition <> 'included'
)

SELECT hospital_id, position, disposition, description, is_elsewhere, unnest(if(is_elsewhere, NULL, facts))
FROM excluded
ORDER BY ALL
