"""Arm logs in the formats that labs have, and what is done to any log on reading."""
