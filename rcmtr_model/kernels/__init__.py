"""The loops over entries: arrays in, and arrays out. They are always compiled, and import nothing above them."""
