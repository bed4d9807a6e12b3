"""The facts of LoRaWAN and of its radios: the `regions`, and the chips' `currents`."""
