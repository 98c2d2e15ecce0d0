"""Compiled loops for the model A y = (B / F) u + (C / D) e + c.

The errors and their gradients ψ = -∂e/∂θ are, with every filter at rest before the first sample,

    w = (B / F) u,    v = A y - w - c,    e = (D / C) v,

    for a_j: -(D / C) y_{t-j},    b_j: (D / CF) u_{t-nk-j+1},    the intercept: (D / C) 1,
        c_j: (1 / C) e_{t-j},     d_j: -(1 / C) v_{t-j},         f_j: -(D / CF) w_{t-j}.

A copy with the errors ε = e + Δ has another output, and so its gradients deviate from the record's,

    for a_j: by -(1 / A) Δ_{t-j},    c_j: by (1 / C) Δ_{t-j},    d_j: by -(1 / D) Δ_{t-j}.

Those are the *moving* gradients. The others are the same in every copy. A *moment matrix* holds the
sums over t of the products of ψ_1 … ψ_d and the errors, (d + 1, d + 1), in its upper triangle.

`predictor` and `copies` fill such matrices, in code that is compiled for each structure. `sweeps`
solves them, and `careful` ranks what they leave open. `refits` descends on them for every copy.
"""
