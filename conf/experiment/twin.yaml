# @package _global_
# Rebuild robot=twin. Add mode.logs=FOLDER, with the paper's published strokes; docs/reference/arm.md says where they are.
defaults:
  - override /mode: identify

mode:
  use_all: true
  credit: |-
    Fitted to training strokes of the arm of Büchler et al. (arXiv 2006.05935), recorded on 2019-08-07 at the Max Planck
    Institute for Intelligent Systems and published in github.com/ALRhub/action-conditional-rkn (Shaj et al., CoRL 2020;
    MIT licence).
  fit:
    residual: true
    max_pieces: 240
    members: 10
    updates: 2700
  simulator:
    joints:  # the muscles stiffen near the widest angles that the arm reached
      stretch_deg: [58, 43, 88, 112]
      stretch_centre_deg: [1, -48, -5, 1]
