-- One row per usable claim, in the version that stands.
-- reads: claims
FROM claims
WHERE set_aside IS NULL AND invalid_reason IS NULL
