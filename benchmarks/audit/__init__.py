"""Draw awkward campaigns, and hold each stored figure against a slow, independent computation."""
