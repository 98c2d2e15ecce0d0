"""Campaigns that choose their own points, and their own number of replicates."""
