"""`mode=new_arm`: learn on an unknown arm in few robot minutes."""
