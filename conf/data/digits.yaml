# 1,797 handwritten digits of 8 x 8 pixels, which ship with scikit-learn (Alpaydin and Kaynak, UCI).
_target_: dmfa_lightning.datamodules.scenarios.BuiltInSource
name: digits
