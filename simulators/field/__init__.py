"""The field, in SimPy: disturbances, protection, switches, generator starts and communication links."""
