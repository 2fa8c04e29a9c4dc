# A second simulated muscle arm, in MuJoCo, that shares no dynamics with robot=sim. It needs the "mujoco" extra.
name: mujoco
num_arms: 1  # copies of the same individual
variant: 0  # which individual: each has parameters of its own, up to 20% from the design's
start_deg: null  # null: the individual's own, within 2 degrees of robot=sim's
