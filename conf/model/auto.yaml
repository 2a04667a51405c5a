# Gaussian with a fixed architecture; arch=auto chooses.
defaults: [gaussian, _self_]
name: auto
