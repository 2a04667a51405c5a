# Gaussian with a fixed architecture; robust with arch=auto.
defaults: [gaussian, _self_]
name: auto
