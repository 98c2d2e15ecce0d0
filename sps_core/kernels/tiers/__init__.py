"""The compiled indicator.

`careful` defines every answer: it copes with ties, singular matrices and overflow. `points`, `rows`
and `nodes` are ever faster filters in front of it. Each carries a bound on its own error and
answers `UNSETTLED` where that bound leaves a comparison open, so none can change an answer.
"""
