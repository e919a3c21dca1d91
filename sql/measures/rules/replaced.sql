-- words = "A version of a claim that a later one replaces"
claim.set_aside = 'replaced'
