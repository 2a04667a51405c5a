# Porto's 1.7 million taxi trips. Without data.path, they are downloaded once (534 MB). Takes every key of data=trips.
defaults:
  - trips
  - _self_

_target_: dmfa_lightning.datamodules.trips.PortoSource
projected: false
centre: [-8.611, 41.1496]
max_step: 5000
url: https://archive.ics.uci.edu/static/public/339/taxi+service+trajectory+prediction+challenge+ecml+pkdd+2015.zip  # or a mirror
