-- words = "Left against medical advice"
-- needs.has_discharge_status = "the claims have no discharge status"
-- remedy = "Add discharge statuses"
-- is_optional = true
-- most = 0.15
-- fault = "Unusually many of its patients are said to have left against advice. Check its discharge statuses."
final_status(stay) = '07'
