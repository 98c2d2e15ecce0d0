"""Compiled loops.

`design` prepares an ARX record. `tiers` ranks its θ by SPS, and `copies` serves the other methods.
`polynomial` does all that for the other linear models. `random` draws for many replicates at once,
and `compiler` turns all of them into machine code.

The symbols are those of docs/method.md: a record has n samples, and θ = (a, b) has d entries, of
which the na in a belong to lags of the output. The other k = d - na regressors are *exogenous*. A
*copy* is the record with its prediction errors N̂ sign-flipped, permuted or resampled. Arrays over
the copies have m entries, of which entry 0 is the record itself, the *reference*.
"""
