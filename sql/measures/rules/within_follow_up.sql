-- words = "Admitted within the follow-up of the patient's last index stay"
-- reads = ["drawn_stays"]
claim.claim_id NOT IN (SELECT claim_id FROM drawn_stays)
