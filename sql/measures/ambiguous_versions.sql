-- One row per version of an ambiguous claim at an acute hospital, with what its versions disagree on.
-- reads: claims
WITH described AS (
    SELECT
        claim,
        claim.is_acute_hospital IS NOT false OR NOT getvariable('applies_hospital_type') AS is_acute,
        claim.secondary_groups | claim.principal_groups AS all_groups
    FROM claims AS claim
    WHERE claim.invalid_reason IS NULL AND claim.set_aside = 'ambiguous_version'
)

SELECT
    claim,
    -- A version that is alone here has its rivals outside the window.
    count(*) OVER versions = 1 OR count(DISTINCT (claim.hospital_id, is_acute)) OVER versions > 1 AS is_place_disputed,
    is_place_disputed OR count(DISTINCT claim.admission_day) OVER versions > 1 AS is_start_disputed,
    is_place_disputed OR count(DISTINCT claim.discharge_day) OVER versions > 1 AS is_end_disputed,
    count(DISTINCT coalesce(claim.surgery.division, '')) OVER versions > 1 AS is_surgery_disputed,
    count(DISTINCT is_death(claim.discharge_status)) OVER versions > 1 AS is_death_disputed,
    xor(bit_or(all_groups) OVER versions, bit_and(all_groups) OVER versions) AS disputed_groups
FROM described
WINDOW versions AS (PARTITION BY claim.patient_id, claim.version_group)
QUALIFY is_acute
