"""Balls that exist only in the computer."""
