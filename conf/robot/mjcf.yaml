# Any arm that an MJCF file describes; see docs/guides/own-arm.md. It needs the "mujoco" extra.
name: mjcf
path: null  # the model's main file; null: mtt's example, an arm of five joints and ten muscles
site: racket  # the site at the blade's centre, whose z axis is the blade's normal
num_arms: ${oc.select:agent.default_arms,128}
start_spread_deg: 1.0  # standard deviation about the keyframe "start"; a slide gets 5 mm for each degree

randomise:  # for each training stroke
  spread: 0.0  # scale each body's mass, each joint's friction and damping and each actuator's strength by up to this share
  delay_s: 0.0  # commands arrive up to this late
