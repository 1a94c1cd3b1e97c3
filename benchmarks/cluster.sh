#!/bin/bash
# Runs an S3-to-S3 job on a Ray head and two worker nodes against Ceph's radosgw, each on a host of its own.
# One node joins while the job runs, and the other is killed.
#
#     sudo -E bash benchmarks/cluster.sh     (needs iproute2, radosgw, ceph-mon, ceph-osd and a cached model)
#
# The hosts are network namespaces with no route outside, and all processes end with the script.
set -eu
if [ $$ != 1 ]; then
    exec unshare --net --pid --fork --kill-child --mount-proc bash "$0"
fi
cd "$(dirname "$0")/.."
MODEL=${MODEL:-openai/whisper-tiny} COPIES=${COPIES:-600}
STORE=10.77.0.2 HEAD=10.77.0.3
WORK=$(mktemp -d /tmp/rehear.XXXX)
trap 'echo "Logs are in $WORK"' EXIT

add_host() {  # NAME ADDRESS
    ip netns add "$1"
    ip link add "$1" type veth peer name eth0 netns "$1"
    ip link set "$1" master bridge0 up
    ip -n "$1" address add "$2/24" dev eth0
    ip -n "$1" link set eth0 up
    ip -n "$1" link set lo up
}

retry() {
    for _ in $(seq 150); do "$@" > /dev/null 2>&1 && return; sleep 2; done
    echo "Gave up waiting for: $*" >&2
    return 1
}

start_store() {
    export CEPH_CONF=$WORK/ceph.conf
    cat > "$CEPH_CONF" <<CONF
[global]
fsid = $(cat /proc/sys/kernel/random/uuid)
mon host = $STORE
public network = 10.77.0.0/24
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = $WORK
crash dir = $WORK
log file = $WORK/\$name.log
mon cluster log file = $WORK/cluster.log
mon data = $WORK/mon
mon data avail crit = 0
osd data = $WORK/osd
rgw data = $WORK
osd objectstore = memstore
osd pool default size = 1
osd pool default pg num = 1
osd crush chooseleaf type = 0
rgw frontends = beast endpoint=$STORE:7480
CONF
    mkdir "$WORK/mon" "$WORK/osd"
    ip netns exec store bash -ec "
        ceph-mon --mkfs -i a && ceph-mon -i a
        ceph osd create && ceph-osd --mkfs -i 0 && ceph-osd -i 0
        radosgw-admin user create --uid rehear --display-name rehear \
            --access-key $AWS_ACCESS_KEY_ID --secret $AWS_SECRET_ACCESS_KEY
        radosgw -n client.admin" > "$WORK/store.log" 2>&1
}

start_on() {  # HOST COMMAND...; killing $! kills all that the command has started
    ip netns exec "$1" unshare --pid --fork --kill-child --mount-proc "${@:2}" > "$WORK/$1.log" 2>&1 &
}

start_node() {  # HOST ADDRESS; on a busy machine Ray may time out waiting for its own agents
    start_on "$1" bash -c "for _ in 1 2 3; do python -m tests.support.ray_node $HEAD:6379 $2; done"
}

upload() {
    python - "$COPIES" <<'PYTHON'
import sys, boto3
s3 = boto3.client("s3")
s3.create_bucket(Bucket="archive")
for copy in range(int(sys.argv[1])):
    s3.upload_file("examples/audio/library.flac", "archive", f"calls/a+b %20?#/{copy}.flac")
PYTHON
}

answer() { rehear query s3://archive/results "$1" --format csv | tail -n +2; }

is_working() {
    ip netns pids "$1" | sed 's|.*|/proc/&/cmdline|' | xargs grep -la '^ray::_RayHost.poll' | grep .
}

export AWS_ENDPOINT_URL=http://$STORE:7480 AWS_DEFAULT_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
export AWS_ACCESS_KEY_ID=rehear AWS_SECRET_ACCESS_KEY=$SRANDOM$SRANDOM
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$SRANDOM$SRANDOM$SRANDOM RAY_API_SERVER_ADDRESS=http://$HEAD:8265
export HF_HOME=${HF_HOME:-$HOME/.cache/huggingface} REHEAR_CACHE=${REHEAR_CACHE:-$HOME/.cache/rehear}
export HF_HUB_OFFLINE=1 RAY_DASHBOARD_STARTUP_TIMEOUT_S=300 RAY_worker_niceness=0
# These keep Ray from seeking a public route, a cloud's metadata, its statistics server and a Prometheus.
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=nowhere
export HOME=$WORK RAY_PROMETHEUS_HOST=DISABLED RAY_GRAFANA_HOST=DISABLED
echo '{}' > "$HOME/ray_bootstrap_config.yaml"

mount -t tmpfs tmpfs /run
ip link set lo up
ip link add bridge0 up type bridge
ip address add 10.77.0.1/24 dev bridge0
add_host store $STORE
add_host head $HEAD
add_host first 10.77.0.4
add_host second 10.77.0.5

start_store
retry upload
start_on head ray start --head --block --disable-usage-stats --node-ip-address $HEAD --dashboard-host $HEAD \
    --num-cpus 0 --resources '{"TPU": 0}' --object-store-memory 100000000 --temp-dir "$WORK"
retry grep -q "Ray runtime started" "$WORK/head.log"
start_node first 10.77.0.4
FIRST=$!
retry grep -q "Ray runtime started" "$WORK/first.log"

JOB=(s3://archive/calls --out s3://archive/results --model "$MODEL" --language en --second-pass off)
JOB_ID=$(rehear submit "${JOB[@]}")
retry is_working first
start_node second 10.77.0.5
retry is_working second
retry is_working first
kill -KILL $FIRST
echo "The second node has joined and works; the first is killed."
rehear logs "$JOB_ID" --follow
rehear status "$JOB_ID"

FOUND=$(answer "SELECT count(*), count(DISTINCT uri), (SELECT count(*) FROM words WHERE lower(word) = 'library')
    FROM recordings WHERE status = 'ok'")
echo "Rows, distinct recordings and first nouns: $FOUND, each expected to be $COPIES"
rehear transcribe "${JOB[@]}" --dry-run
[ "$FOUND" = "$COPIES,$COPIES,$COPIES" ]
