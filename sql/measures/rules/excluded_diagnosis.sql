-- words = "Admitted for a burn, crush, spinal cord, head or open trunk injury"
-- most = 0.25
stay.drop_reason = 'trauma_or_burn'
