-- words = "Another delivery of the same claim"
claim.set_aside = 'duplicate'
