"""Measures Macaw from outside, beside a baseline. docs/performance.md gives the method."""
