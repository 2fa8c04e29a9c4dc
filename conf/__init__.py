"""The Hydra configs of mtt; installed as `mtt_conf`."""
