-- words = "Another of the patient's stays was drawn"
-- evidence = "The stay drawn for this patient is claim {drawn_claim_id}."
-- needs.links_stays = "the layout cannot link a patient's stays"
-- reads = ["drawn_stays"]
claim.claim_id NOT IN (SELECT claim_id FROM drawn_stays)
