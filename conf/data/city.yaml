# Simulated taxi trips on a road grid, labelled with their ten true routes.
_target_: dmfa_lightning.datamodules.trips.CitySource
trips: 5000  # how many to simulate
seed: 0  # of the simulation, not of the fit
