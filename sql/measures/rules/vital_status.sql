-- words = "Whether or when the patient died is missing, or contradicts the claim"
-- event = "death"
-- evidence = "Date of death: {death_date}."
-- caveats."has_deaths_after_discharge and not has_discharge_status" = """Without a discharge status, vital_status \
--     removes only deaths before admission."""
-- is_optional = true
-- most = 0.05
-- fault = """The outcome of unusually many of its stays is unknown or contradictory. \
--     Send the final bills, with their discharge status, and the dates of death."""
-- reads = ["linked_stays"]
CASE
    -- No discharge status says how it ended, here or after a transfer.
    WHEN is_in_hospital() THEN stay.claim_id IN (
        SELECT if(getvariable('follows_transfers'), coalesce(episode_claim_id, claim_id), claim_id)
        FROM linked_stays
        WHERE is_in_year(discharge_date) AND coalesce(discharge_status, '30') = '30'
    )
    -- Living or dead: to keep only those known to have died would raise the rate. So skip_rules leaves this part.
    ELSE is_unfollowed(stay.start_date)
        OR ($is_applied AND (stay.latest_death_date < alive_date(stay) OR stay.has_undated_death))
END
