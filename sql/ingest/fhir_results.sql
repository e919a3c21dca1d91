-- One row per result: an Observation's own value, and each of its components (blood pressure comes so).
-- Results that were cancelled or entered in error are left out.
-- reads: fhir_resources
WITH results AS (
    SELECT
        line,
        resource,
        unnest(list_prepend(
            {
                'code': resource.code,
                'valueQuantity': resource.valueQuantity,
                'valueInteger': resource.valueInteger,
                'valueString': resource.valueString
            },
            resource.component
        )) AS result
    FROM fhir_resources
    WHERE resource.resourceType = 'Observation'
        AND coalesce(resource.status, '') NOT IN ('cancelled', 'entered-in-error')
)

SELECT
    line,
    regexp_replace(resource.subject.reference, '^(.*Patient/|urn:uuid:)|/_history/.*', '', 'g') AS fhir_subject,
    coalesce(resource.effectiveDateTime, resource.effectiveInstant, resource.effectivePeriod.start, resource.issued)
        AS fhir_time,
    -- Every LOINC code is passed on, since any one of them may be the one that the measure lists.
    coalesce(
        nullif(array_to_string([coding.code FOR coding IN result.code.coding IF coding.system LIKE '%loinc%'], '|'), ''),
        result.code.text,
        result.code.coding[1].code
    ) AS fhir_code,
    coalesce(result.valueQuantity.value, result.valueInteger, result.valueString) AS fhir_value,
    coalesce(result.valueQuantity.code, result.valueQuantity.unit) AS fhir_unit
FROM results
WHERE fhir_value IS NOT NULL
