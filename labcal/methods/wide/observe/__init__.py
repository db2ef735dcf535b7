"""The front ends: one for each kind of motion, from a recording to `Observations`."""
