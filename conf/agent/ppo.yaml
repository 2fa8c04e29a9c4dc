# Proximal policy optimisation, tuned for the simulated arm. experiment=paper holds the paper's settings.
name: ppo
hidden: [64, 64]  # the policy's layers
critic_hidden: [128, 128]  # those of the value network, whose size matters more; null: as the policy
activation: relu  # or tanh
network: null  # the name of a plugin's network for the policy; null: these layers
memory: none  # or gru: a recurrent policy
memory_size: 32  # units of the GRU
sequence_steps: 16  # with memory, gradients reach back through up to this many steps
history: 1  # the policy sees this many of the last observations
noise_steps: 4  # with several arms, exploring noise lasts this many steps, and the update learns from the first of them
stagger_steps: 120  # with many arms, their first episodes are cut short within this many steps, so that they do not play in step
batch_steps: 16384  # steps, summed over all arms, between updates
minibatches: 8
epochs: 1
optimiser: muon  # for the hidden layers' weights, with Adam for the rest; or adam, which wants a sixth of the rate
learning_rate: ${oc.select:mode.default_rate,0.011}  # falls linearly to zero at the end of the run
critic_rate_factor: 1.4  # the value network learns this many times faster
weight_decay: 0.15  # with muon, each step shrinks the hidden layers' weights by this share of its rate
fine_tuning_rate: 2.5e-3  # with init=, the learning rate is at most this, or the first updates would undo the policy; null: no limit
log_std_rate_factor: 3.0  # the action noise learns this many times faster
initial_log_std: 0.2
# The noise stays under a ceiling that falls linearly from initial_log_std to this; null: no ceiling.
final_log_std: ${oc.select:task.default_final_log_std,-1.8}
mean_limit: 8.0  # mean actions beyond this are pulled back; null: never
discount: 0.996
gae_lambda: 0.96
clip: 0.2
clip_value: false  # also clip the value's change, as PPO2 does
value_weight: 0.5
entropy_weight: 0.0
max_grad_norm: 0.5
reward_scale: ${task.reward_scale}
gradients: fast  # changes nothing; kept so that older commands work
overlap: true  # with several arms, play the next batch while the update runs, by the policy from before it
