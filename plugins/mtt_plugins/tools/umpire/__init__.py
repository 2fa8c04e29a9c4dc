"""`mode=umpire`: judge recorded points."""
