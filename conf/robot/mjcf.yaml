# @package _global_
# Any arm that an MJCF file describes; see docs/guides/own-arm.md. It needs the "mujoco" extra.
robot:
  name: mjcf
  path: null  # the model's main file; null: mtt's example, an arm of five joints and ten muscles
  site: racket  # the site at the blade's centre, whose z axis is the blade's normal
  num_arms: ${oc.select:agent.default_arms,256}
  default_gain: 0.2  # action.gain for a policy that is trained on this arm; with no hoses to smooth them, commands must be fine
  start_spread_deg: 1.0  # standard deviation about the keyframe "start"; a slide gets 5 mm for each degree

  randomise:  # for each training stroke
    spread: 0.0  # scale each body's mass, each joint's friction and damping and each actuator's strength by up to this share
    delay_s: 0.0  # commands arrive up to this late

task:
  default_steps: 8_000_000  # unless the task has its own; the throws at the edge of an arm's reach are learned last
