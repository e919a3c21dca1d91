-- words = "Not in Medicare Part A for the stay and the 12 months before"
-- evidence = "The enrolment table lacks a month of Part A, or has Medicare Advantage, for this patient."
-- needs.enrolment_years = "there are no enrolment files"
-- remedy = "Add enrolment files"
-- caveats."enrolment_years and not has_monthly_enrolment" = """Enrolment comes as months per year: a stay passes if \
--     each year has as many months as it needs."""
-- caveats.has_unstated_payers = "Spans of cover that name no payer are taken as fee-for-service Medicare."
-- is_optional = true
-- most = 0.7
-- reads = ["stays", "patients", "enrolment"]
stay.claim_id IN (
    -- Months of Medicare Advantage count only by a setting, and coverage must then last through the follow-up,
    -- as it always must for a readmission.
    WITH periods AS (
        SELECT
            claim_id,
            patient_id,
            look_back_date(admission_date) AS first_date,
            CASE
                WHEN $include_medicare_advantage OR is_covered_afterwards()
                    THEN greatest(discharge_date, least(follow_up_end(start_date), patients.death_date))
                ELSE discharge_date
            END AS last_date
        FROM stays
        LEFT JOIN patients USING (patient_id)
    ),

    -- A calendar year for which the files hold no enrolment at all is not checked; the gate reports it.
    needed AS (
        SELECT *, months_within(calendar_year, first_date, last_date) AS months
        FROM (SELECT *, unnest(generate_series(year(first_date), year(last_date))) AS calendar_year FROM periods)
        WHERE list_contains($enrolment_years::INTEGER[], calendar_year)
    )

    SELECT claim_id
    FROM needed
    LEFT JOIN enrolment USING (patient_id, calendar_year)
    WHERE CASE
        WHEN part_a_months IS NOT NULL
            THEN months & part_a_months & ~if($include_medicare_advantage, 0, coalesce(hmo_months, 0)) = months
        -- A layout that only counts a year's months must have at least as many as the period needs.
        ELSE part_a_count - if($include_medicare_advantage, 0, coalesce(hmo_count, 0)) >= bit_count(months)
    END IS NOT true
)
