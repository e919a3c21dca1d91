-- words = "Not a short-stay acute care or critical access hospital"
-- evidence = "Hospital {hospital_id} is of another type."
-- needs.has_hospital_type = "the hospital identifiers do not tell a hospital's type"
-- is_optional = true
-- most = 0.6
claim.is_acute_hospital IS false
