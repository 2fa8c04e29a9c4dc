"""The protocols of the lab's hardware, and a virtual lab that speaks them."""
