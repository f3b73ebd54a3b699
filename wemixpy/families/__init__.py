"""The outcome's distribution given the linear predictor: densities and derivatives. Private.

A family knows nothing of groups or weights. Read `_base.py` first: it is the protocol. Then:

    _links.py       the links, and the bases that families with the same kind of link share
    _averaging.py   the mean of a function of eta over normal random effects
    _resolve.py     from the user's `family` argument to a family

Each other file holds one family and its public function. `_poisson.py` is the shortest to copy.
"""
