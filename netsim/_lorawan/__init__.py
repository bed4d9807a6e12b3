"""The facts of LoRaWAN: regions, and what a scenario may do in one."""
