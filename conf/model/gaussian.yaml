# The paper's model, with its priors.
name: gaussian
tail_degrees: null  # Student-t degrees of freedom; null is Gaussian
shared_noise: false  # the first layer's components share their noise variances
mean_variance: 2.0  # G: a mean is Cauchy with scale sqrt(G)
loading_scale: 1.0  # nu: the global scale of the loadings' horseshoe
noise_scale: 2.5  # A: a noise standard deviation is half-Cauchy with this scale
concentration: 1.0  # rho: of the Dirichlet on the first layer's weights
deep_concentration: 1.0  # rho of the other layers
