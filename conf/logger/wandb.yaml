name: wandb
project: dmfa-lightning
entity: null
mode: auto  # online when logged in, otherwise offline; or offline
upload_report: false  # the report holds rows and ids
