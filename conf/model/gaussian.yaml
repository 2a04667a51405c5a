# The paper's model, with its priors.
name: gaussian
