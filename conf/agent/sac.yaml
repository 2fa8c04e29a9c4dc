# @package _global_
# Soft actor-critic. It reuses every stroke, so it needs far fewer than PPO, but more computing for each.
steps: 100_000
observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_to_ball, racket_normal]

costs:  # it learns on the arm itself, so nothing has to carry over
  sideways: 0.0
  sweet_spot: 0.0
  action_change: 0.0
  saturation: 0.0

agent:
  name: sac
  default_arms: 1  # what robot.num_arms defaults to, where the robot has it: one arm learns most from each stroke
  hidden: [64, 64]  # the policy's layers
  critic_hidden: [64, 64]  # those of each of the two critics
  action_limit: 1.5  # actions stay within this; 1.5 moves a pressure by up to 0.32 of its range in a step
  noise_memory: 0.85  # correlation of the exploration noise from one step to the next
  buffer_size: 300_000  # transitions; each adds about 160 bytes to a checkpoint
  warmup_steps: 3000  # played before the first gradient step
  batch_steps: 200  # learn whenever the strokes finished since the last time add up to this many steps
  updates_per_step: 0.5  # gradient steps for each step of the arm
  minibatch_size: 128
  policy_every: 2  # the policy learns in every second gradient step
  policy_smoothing: 0.001  # for each gradient step: evaluation uses this running average of the policy; 1 turns it off
  learning_rate: 1.0e-3
  policy_rate_factor: 0.5  # the policy's learning rate, relative to the critics'
  final_rate_share: 0.3  # both fall linearly to this share at the end of the run
  lookahead: 8  # steps that a transition spans before the critics' estimate takes over
  discount: 0.999
  target_smoothing: 0.01  # for each gradient step
  pessimism: 0.5  # 1 bootstraps from the lower of the two critics, 0 from their mean
  entropy_weight: 0.01  # at the start
  target_entropy: -0.7  # nats for each muscle, which the weight is steered to give; null keeps the weight fixed
  reward_scale: ${task.reward_scale}
  gradients: fast  # changes nothing; kept so that older commands work
