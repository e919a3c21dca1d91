"""A year's claims linked into stays, once for all measures. It reads no rule table."""
