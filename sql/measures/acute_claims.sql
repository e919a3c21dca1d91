-- One row per usable claim of a short-stay or critical access hospital. Only these make up stays and history.
-- An ambiguous claim is there by one of its versions, so that its patient's other stays keep their places.
-- reads: claims, ambiguous_versions
FROM claims
WHERE invalid_reason IS NULL
    AND set_aside IS NULL
    AND (is_acute_hospital IS NOT false OR NOT getvariable('applies_hospital_type'))

UNION ALL

SELECT unnest(claim) FROM ambiguous_versions WHERE is_stand_in
