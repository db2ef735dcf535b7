"""Fits of every channel at every stop, with one gain and one delay per channel."""
