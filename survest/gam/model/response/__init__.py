"""The distribution of a GAM's response: its families, and what a fit predicts with them."""
