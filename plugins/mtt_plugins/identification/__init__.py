"""Get to know an arm: explore it, and fit the fast simulator to its logs."""
