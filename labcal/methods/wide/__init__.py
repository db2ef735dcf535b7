"""wide: every antenna's response over azimuth, elevation and frequency, with no chamber.

A front end in `observe` turns one kind of motion into `Observations`. `estimate` fits the board to those,
whatever made them, and `assess` says how well. `geometry` is what both halves stand on.
"""
