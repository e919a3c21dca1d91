-- One row per stay that ends in the period or later, with what the planned readmission algorithm makes of it.
-- `plan` is the first step of the algorithm that decides, and `procedure` the code that it rests on.
-- reads: linked_stays, candidate_claims, diagnosis_readings, procedure_map, planned_readmission
WITH stays AS NOT MATERIALIZED (
    FROM linked_stays WHERE discharge_date >= getvariable('year_start')
),

codes AS (
    SELECT 'diagnosis' AS kind, claim_version, icd_version, code, ccs FROM diagnosis_readings
    UNION ALL
    SELECT 'procedure', icd_version, icd_version, code, ccs FROM procedure_map
),

-- A code is in a list if it, or its category, is.
listed AS (
    SELECT kind, claim_version, own.code, list(entry.list) AS lists
    FROM (
        SELECT *, 'icd' AS code_type, code AS value FROM codes
        UNION ALL
        SELECT *, 'ccs', ccs::VARCHAR FROM codes
    ) AS own
    JOIN planned_readmission AS entry
        ON entry.icd_version = own.icd_version AND entry.code_type = own.code_type AND entry.code = own.value
    WHERE ends_with(entry.list, kind)
    GROUP BY kind, claim_version, own.code
),

operations AS (
    SELECT
        row_id,
        min(done.code) FILTER (list_contains(lists, 'always_planned_procedure')) AS always_planned,
        min(done.code) FILTER (list_contains(lists, 'potentially_planned_procedure')) AS potentially_planned
    FROM (SELECT row_id, icd_version, unnest(procedures) AS code FROM stays) AS done
    JOIN (FROM listed WHERE kind = 'procedure') AS listed
        ON listed.code = done.code AND listed.claim_version = coalesce(procedure_version(done.code), done.icd_version)
    GROUP BY row_id
),

units AS (
    SELECT DISTINCT row_id
    FROM (SELECT row_id, icd_version, unnest(revenue_centres) AS centre FROM stays) AS room
    JOIN (FROM planned_readmission WHERE code_type = 'revenue') AS entry
        ON entry.icd_version = room.icd_version AND entry.code = room.centre::VARCHAR
)

SELECT
    stay.row_id,
    claim.icd_version,
    CASE
        WHEN always_planned IS NOT NULL THEN 'always_planned_procedure'
        WHEN list_contains(lists, 'always_planned_diagnosis') THEN 'always_planned_diagnosis'
        WHEN potentially_planned IS NULL THEN 'no_planned_procedure'
        WHEN list_contains(lists, 'acute_diagnosis') THEN 'acute_diagnosis'
        ELSE 'potentially_planned_procedure'
    END AS plan,
    coalesce(always_planned, potentially_planned) AS "procedure",
    coalesce(list_contains(lists, 'rehabilitation_diagnosis'), false) AS is_rehabilitation,
    units.row_id IS NOT NULL AS is_in_rehabilitation_unit,
    if(claim.icd_version = 9, left(stay.principal_diagnosis, 3) BETWEEN '290' AND '319', stay.principal_diagnosis[1] = 'F')
        AS is_psychiatric
FROM stays AS stay
JOIN candidate_claims AS claim USING (row_id)
LEFT JOIN (FROM listed WHERE kind = 'diagnosis') AS principal
    ON principal.claim_version = claim.icd_version AND principal.code = stay.principal_diagnosis
LEFT JOIN operations ON operations.row_id = stay.row_id
LEFT JOIN units ON units.row_id = stay.row_id
