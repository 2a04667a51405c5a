"""The one driver of a fit: sample, choose, train and assign. It is given its rows and its runner."""
