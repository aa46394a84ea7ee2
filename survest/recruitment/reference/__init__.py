"""Reference points, from the draws of any estimator's curve. Start at `points.py`."""
