# Slurm through submitit, sized for mtt's jobs. A job that is pre-empted or runs out of time is requeued and resumes.
defaults:
  - submitit_slurm

cpus_per_task: ${threads}
mem_gb: 4
timeout_min: 60
signal_delay_s: 120  # the job is warned this long before its time is up
max_num_timeout: 20  # submitit's own default of 0 would never requeue
