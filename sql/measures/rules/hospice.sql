-- words = "In hospice in the 12 months before or the first {days} days, or during a stay for cancer"
-- evidence = "Hospice care began on {hospice_date}."
-- parameters = { days = 2 }
-- needs.has_hospice = "there are no hospice files"
-- remedy = "Add hospice files"
-- is_optional = true
-- most = 0.3
stay.hospice_date <= stay.admission_date + $days OR (stay.is_cancer AND stay.hospice_date <= stay.discharge_date)
