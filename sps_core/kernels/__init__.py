"""Compiled loops. `design` prepares a record for those in `tiers` and in `copies`."""
