"""How far the fitted response can be trusted, by the observations that each prediction left out."""
