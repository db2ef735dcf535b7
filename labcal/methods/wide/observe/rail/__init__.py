"""A room seen from a rail. Each object is one observation. `scene` has the model, and `fit` the loop."""
