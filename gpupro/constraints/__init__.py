"""Which selections are allowed: the constraints that users give, and the rules that they become."""
