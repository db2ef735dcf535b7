"""wide: a pattern over azimuth and a curve along the band for every antenna, from an ordinary room."""
