-- One row per stay in the window, whatever its year.
-- A merged stay has its first claim's admission and principal diagnosis and its last claim's discharge and
-- status. All its other codes are pooled as secondary ones, later principal diagnoses among them.
WITH later_claims AS (
    SELECT
        merged.first_claim_id,
        merged.stay_claim_id,
        claim.*,
        flags.* EXCLUDE (icd_version, code),
        claim.principal_diagnosis <> first_claim.principal_diagnosis AS is_new_principal
    FROM merged_claims AS merged
    JOIN acute_claims AS claim USING (claim_id)
    JOIN acute_claims AS first_claim ON first_claim.claim_id = merged.first_claim_id
    JOIN diagnosis_flags AS flags ON flags.icd_version = claim.icd_version AND flags.code = claim.principal_diagnosis
),

pooled AS (
    SELECT
        first_claim_id,
        stay_claim_id,
        count(*) AS claim_count,
        max({
            'day': discharge_day,
            'is_final': discharge_status IS DISTINCT FROM '30',
            'admission_day': admission_day,
            'is_death': is_death(discharge_status),
            'claim_id': claim_id,
            'date': discharge_date,
            'status': discharge_status
        }) AS discharge,
        bit_or(secondary_groups | all_groups) AS all_groups,
        bit_or(
            index_groups | CASE
                WHEN NOT is_new_principal THEN 0
                WHEN is_principal_poa THEN all_groups
                ELSE non_complication_groups
            END
        ) AS index_groups,
        bool_or(has_secondary_metastatic OR (is_new_principal AND is_metastatic)) AS has_secondary_metastatic,
        bool_or(has_poa_low_survival OR (is_principal_poa AND is_low_survival)) AS has_poa_low_survival,
        bool_or(has_poa_covid OR (is_principal_poa AND is_covid)) AS has_poa_covid,
        min(surgery) AS surgery
    FROM later_claims
    GROUP BY ALL
)

SELECT
    coalesce(pooled.stay_claim_id, claim.claim_id) AS claim_id,
    claim.patient_id,
    claim.hospital_id,
    coalesce(pooled.claim_count, 1) AS claim_count,
    claim.admission_date,
    claim.admission_day,
    claim.admitted_at,
    coalesce(pooled.discharge.date, claim.discharge_date) AS discharge_date,
    coalesce(pooled.discharge.day, claim.discharge_day) AS discharge_day,
    if(pooled.claim_count IS NULL, claim.discharge_status, pooled.discharge.status) AS discharge_status,
    claim.age,
    claim.principal_diagnosis,
    claim.principal_ccs,
    coalesce(pooled.all_groups, claim.secondary_groups | principal.all_groups) AS all_groups,
    coalesce(pooled.index_groups, claim.index_groups) AS index_groups,
    principal.is_metastatic AS has_principal_metastatic,
    coalesce(pooled.has_secondary_metastatic, claim.has_secondary_metastatic) AS has_secondary_metastatic,
    principal.is_low_survival OR coalesce(pooled.has_poa_low_survival, claim.has_poa_low_survival) AS has_low_survival,
    principal.is_covid OR coalesce(pooled.has_poa_covid, claim.has_poa_covid) AS has_covid,
    coalesce(pooled.surgery, claim.surgery) AS surgery
FROM acute_claims AS claim
JOIN diagnosis_flags AS principal
    ON principal.icd_version = claim.icd_version AND principal.code = claim.principal_diagnosis
LEFT JOIN pooled ON pooled.first_claim_id = claim.claim_id
WHERE claim.claim_id NOT IN (SELECT claim_id FROM merged_claims WHERE claim_id <> first_claim_id)
