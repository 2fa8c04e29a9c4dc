# @package _global_
# One policy for balls across the table's width. Add ball_source.path=rallies.json, DeepMind's real rally balls;
# without it, the throws are drawn from their means and spreads (D'Ambrosio et al., arXiv 2408.03906, CC BY 4.0).
defaults:
  - override /task: sides
