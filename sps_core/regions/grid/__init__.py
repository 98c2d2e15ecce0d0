"""The search for tests that answer whole rows, at up to three parameters."""
