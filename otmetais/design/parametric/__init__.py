"""The probability as a function of some parameters of the inputs."""
