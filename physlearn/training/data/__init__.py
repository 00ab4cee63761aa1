"""Data for classification and regression: where it comes from, and how it is split."""
