#!/bin/bash
# Several machines with no scheduler. Run this on each, with NODE_RANK from 0 and MASTER_ADDR naming the first:
#
#   NODES=2 NODE_RANK=0 DEVICES=4 MASTER_ADDR=first-host launch/torchrun.sh experiment=porto out=runs/porto
#
# DEVICES is the number of ranks on each machine. Each machine must be able to read the data; only the first writes out.
set -eu

exec torchrun --nnodes="$NODES" --node-rank="$NODE_RANK" --nproc-per-node="${DEVICES:=1}" \
    --master-addr="$MASTER_ADDR" --master-port="${MASTER_PORT:-29500}" --no-python \
    dmfa train trainer.devices="$DEVICES" trainer.num_nodes="$NODES" "$@"
