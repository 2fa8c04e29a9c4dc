# @package _global_
# Two arms keep the ball in play. The task scores each stroke; see docs/guides/game.md.
defaults:
  - override /scene: overhead
  - override /robot: twin_overhead
  - override /rebound: spin
  - override /agent: ppo_rally

task:
  name: rally
  default_steps: 60_000_000
  target: [0.0, 0.8]  # m, where a return should land
  window_m: [0.0, -1.5, 0.38]  # where each arm likes the ball, as the arm at -y has it
  opening: feed  # a throw of ball_source; or serve: the policy learns to serve a toss as well
  toss: {from_m: [0.0, -1.5, 0.3], rise_m: 0.4, scatter_m: 0.01}  # see serve.yaml
  most_hits: 200  # a point is stopped after this many good returns
  training_steps: 800  # training cuts a point off here, or long rallies would leave the opening unpractised
  partner: null  # a saved run that plays the far arm; null: the policy plays itself
  partner_spread: 0.0  # each point scales the far arm's parameters by up to this share
  max_steps: 40_000
  reward_scale: 2.0
  caution: 0.0  # this mount's postures are unlike the twin's logs
  fault_cost: 0.0  # the task pays for each stroke itself

costs:  # an arm moves all the time here, so a return's weights would outweigh its pay
  sideways: 0.0
  sweet_spot: 0.0
  action_change: 0.01
  saturation: 0.0

observation:
  [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, arrival]

action:
  gain: 1.0

eval:
  episodes: 100

ball_source:
  launcher:  # feeds come from where the partner stands
    mean: [0.0, 1.5, 0.4, 0.0, -5.3, 1.9, 10.0, 0.0, 0.0]
    std: [0.08, 0.04, 0.04, 0.1, 0.2, 0.15, 20.0, 10.0, 10.0]
    spread: 1.0
