"""The rank of θ among the statistics Z_i = n ‖S_i(θ)‖² of the record (i = 0) and its copies.

`careful` defines every answer: it copes with ties, singular matrices and overflow. `points`, `rows`
and `nodes` are ever faster filters in front of it, which answer `UNSETTLED` where their error could
turn a comparison. For `points` and `rows` that error is rounding. `nodes` also interpolates, and
estimates that error from the decay of its series: the estimate is tested, and not proved. Grids and
the search use `nodes`, but neither `SPS.rank` nor a proof's ceilings do. Campaigns have two more
at the paper's orders: `singles` in front of `points`, and `plane`, for a search that is compiled.

The symbols are the paper's. A record has n samples. θ = (a, b) has d entries: the first na weigh
lags of the output, and the other k weigh regressors that all copies share. A copy is the record as
the model θ would have made it from the errors α_{i,t} N̂_t(θ), and there are m - 1 of them.

These modules share some words:

    row      the points θ = (a, b) that have one a
    offset   δ, (k,): a point's place on its row, measured from the least-squares b (see `rows`)
    reach    the largest |δ_c| for which an error bound must hold
    channel  a signal that is affine in δ has one for its value at δ = 0, and one for each δ_c
    table    the coefficients that give every Z_i along one row (see `tables`)
    slot     the place of one such coefficient in a table
    group    eight copies, which lie side by side in the lanes of a vector
    plane    the case of one pole and one other parameter, as in the paper, which has short cuts

Signs are packed: bit i % 8 of `signs[t, i // 8]` is set where α_{i,t} = -1. Outputs and errors are
multiplied by `Design.scale`, and so tables by its square.
"""
