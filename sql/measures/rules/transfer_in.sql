-- words = "Transferred in; the first hospital has the outcome"
-- evidence = "The chain of transfers began with claim {episode_claim_id}."
-- needs.links_stays = "the layout cannot link a patient's stays"
-- remedy = "Add identifiers that link a patient's stays"
-- most = 0.3
stay.episode_claim_id IS NOT NULL
