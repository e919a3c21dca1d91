"""The measure's rule tables and code maps: finding, checking, loading and rebuilding them."""
