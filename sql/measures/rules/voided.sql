-- words = "A claim that was cancelled, or the void itself"
claim.set_aside = 'voided'
