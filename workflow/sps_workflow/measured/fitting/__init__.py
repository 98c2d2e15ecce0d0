"""SPS on one measured record, which needs nothing of campaigns or cubes."""
