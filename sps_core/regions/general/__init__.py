"""The search for any test, in any number of dimensions."""
