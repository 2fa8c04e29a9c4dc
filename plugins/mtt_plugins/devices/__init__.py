"""The wire protocols and drivers of the lab's hardware."""
