"""The former name of uncertainty.py, for as long as corrections.py imports it."""

from mtt_plugins.robots.twin.uncertainty import SHAPE as SHAPE
