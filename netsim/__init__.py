"""A LoRaWAN network simulator on SimPy."""
