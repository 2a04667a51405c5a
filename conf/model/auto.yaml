# Gaussian with a fixed architecture. With arch=auto, the search chooses whatever is left as auto.
name: auto
tail_degrees: auto
shared_noise: auto
