# 0 for a miss, 1 for a hit, 2 for a hit that lands near the target.
name: sparse
radius_m: 0.685  # how near: a quarter of the table's length
