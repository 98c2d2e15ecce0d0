"""What a cube is held to: Theorems 1 to 3, and what each method on trial claims.

`claim` is the base, and each kind has a file. `judging` takes them all to their verdicts.
"""
