"""Figures of one record: its region, its bands and the check of its model."""
