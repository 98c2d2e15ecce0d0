"""The settings of the site that `make docs` builds."""
