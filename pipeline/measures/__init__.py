"""Measures as declarations, and the one set of steps that runs any of them."""
