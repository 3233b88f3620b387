"""Transports, protocols, the device clock, simulated vehicles and users' filters. Internal to Gyrodeck."""
