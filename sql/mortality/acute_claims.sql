-- One row per usable claim of a short-stay or critical access hospital. Only these make up stays and history.
FROM claims
WHERE invalid_reason IS NULL
    AND NOT is_duplicate
    AND (is_acute_hospital IS NOT false OR NOT getvariable('applies_hospital_type'))
