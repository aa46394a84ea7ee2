"""Pickles that later releases can open, and files that a failed write leaves whole."""
