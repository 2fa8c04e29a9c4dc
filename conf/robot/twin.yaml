# The paper's arm. `mtt experiment=twin` fits it, and writes the values below; _twin.yaml explains the keys.
# Fitted to training strokes of the arm of Büchler et al. (arXiv 2006.05935), recorded on 2019-08-07 at the Max Planck
# Institute for Intelligent Systems and published in github.com/ALRhub/action-conditional-rkn (Shaj et al., CoRL 2020;
# MIT licence).
defaults: [_twin, _self_]
name: twin
start_deg: [0.53, -45.29, -1.68, -0.8]
start_spread_deg: [1.38, 2.04, 3.86, 2.07]
start_pressure: 0.5
joints:
  agonist_gain: [5.64875365, 3.79664735, 1.64989008, 2.46632193]
  antagonist_gain: [5.48322572, 2.42922122, 2.23837701, 2.83235491]
  bias: [-0.0684486, -1.25672331, -0.29293133, -0.07284851]
  stiffness: [2.25189815, 1.87282832, 0.26658624, 0.48946892]
  pressure_stiffness: [2.32501429, 0.07126061, 0.69877744, 0.0]
  damping: [0.18725215, 0.13411082, 0.06603302, 0.09163146]
  friction: [2.73044339, 2.23796779, 0.71176234, 1.37326731]
  rotor_inertia: [0.01290365, 0.01086126, 0.001, 0.00152228]
  stretch_deg: [55.24178875, 43.0, 86.04050315, 112.32758837]
  stretch_centre_deg: [3.77049825, -48.0, -4.91014812, 1.32758837]
  stretch_share: [0.44437602, 0.5, 1.60278209, 0.5]
  load_friction: [0.68830543, 0.82053801, 0.44383199, -0.5]
  neighbour_friction: [0.30122143, -0.11545894, 0.21825253, 0.25220554]
  breakaway: [-0.06857738, -0.20395779, -0.01038535, -0.26840374]
  hysteresis: [0.22415741, 0.10205311, 0.08979929, 0.0]
  hose_share: [1.0, 0.60431917, 1.0, 0.66599371]
arm: {valve_frequency: 56.6, valve_damping: 0.64, fill_rate: 5.1, vent_rate: 16.5, delay_s: 0.00187988, elbow_mass: 0.07061228,
  racket_mass: 0.09619197, stretch_stiffness: 300.0, friction_speed: 0.03}
start_imbalance: [0.0, 0.0, 0.0, 0.0]
start_imbalance_spread: [0.0, 0.0, 0.0, 0.0]
corrections: pamy1_2019
muscles:
  frequency: [0.84044015, 0.84580156, 0.9506489, 1.05201928, 0.77125613, 0.91002339, 0.7302795, 0.71604856]
  damping: [0.38885131, 0.37343064, 0.36075023, 0.38962522, 0.31462896, 0.36027673, 0.39931317, 0.82757891]
  fill: [1.48163667, 1.80828342, 3.30762217, 2.96691554, 3.90912414, 2.21789079, 2.68736805, 1.82740135]
  vent: [0.70247974, 0.51239502, 1.2142655, 1.0, 0.35938578, 0.36487578, 0.29992975, 1.0]
  supply: [2.0386221, 1.91400453, 1.60045757, 2.25144136, 1.43771772, 2.08968328, 1.6713892, 1.47333546]
  sharing: [0.06550573, 0.0685949, 0.09662658, 0.16153089, 0.06691074, 0.12260691, 0.08186164, 0.05284418]
  squeeze: [0.0, 0.15891099, 0.07264695, 0.34352699, 0.07943015, 0.0, 0.0, 0.45843541]
noise:
  amount: 1.0
  command: [0.0421, 0.0425, 0.0562, 0.0802, 0.0354, 0.0464, 0.0404, 0.0421]
  torque: [0.0727, 0.0221, 0.0522, 0.1073]
