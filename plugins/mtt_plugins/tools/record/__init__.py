"""`mode=record`: throws from the tracker, and logs of an exploring arm."""
