"""Transports, protocols, the device clock and simulated vehicles. Internal to Gyrodeck."""
