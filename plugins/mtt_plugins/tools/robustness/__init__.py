"""`mode=robustness`: how much a policy tolerates before it meets a real arm."""
