"""Copies of a record for the methods other than SPS: which errors each takes, and its refit."""
