"""The work on a measured record. Campaigns use only its reader, and the report its figures."""
