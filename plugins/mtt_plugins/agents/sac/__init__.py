"""Soft actor-critic, with and without Hindsight States."""
