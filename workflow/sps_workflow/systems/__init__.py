"""The true systems, each with the model that is fitted to its records. `system` is the base."""
