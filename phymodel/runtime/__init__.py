"""What the three packages share to run: compiled code, files, commands and workers.

Nothing here is about LoRa. Import the module that you need: each loads only its own libraries.
"""
