"""A y = (B / F) u + (C / D) noise, in open loop or under a linear controller."""
