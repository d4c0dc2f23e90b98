"""Who tests a system: the protocol, its adapters, the generic attackers and the planner."""
