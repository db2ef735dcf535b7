"""The front end for a board that is turned before one reflector, by hand or on a turntable."""
