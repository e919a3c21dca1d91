-- words = "Part of a stay that another claim stands for"
-- evidence = "The stay is claim {stay_claim_id}; explain that one to see what became of it."
-- needs.links_stays = "the layout cannot link a patient's stays"
-- most = 0.4
claim.stay_claim_id <> claim.claim_id
