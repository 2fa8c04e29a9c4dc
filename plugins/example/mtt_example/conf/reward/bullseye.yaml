# A bell curve around the target for a hit; minus the least distance for a miss.
name: bullseye
radius_m: 1.5  # a ball that lands this far off scores 1/e
