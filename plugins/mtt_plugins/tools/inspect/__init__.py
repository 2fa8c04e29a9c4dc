"""`mode=inspect`: what mtt makes of a set of recordings."""
