"""Named releases of a year or a profile: freezing one, making it again, and what has changed since."""
