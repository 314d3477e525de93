"""Sun, sky and planes: arrays in, arrays out."""
