# shellcheck shell=bash disable=SC2034
# etcd with a steady writer, and an archive to unpack beside it, on top of tests/rig/commits.sh.
# shellcheck source=tests/rig/commits.sh
. tests/rig/commits.sh

etcd_url=http://127.0.0.1:2379

# etcd_up: in /db, on ext4 on $disk, which must keep its data. A client puts 40 keys a second.
etcd_up() {
	warm curl tar rm sync
	file_system_up ext4 "$disk" 600
	within db "$GUEST/../etcd/usr/bin/etcd" --data-dir /mnt/etcd --logger zap --log-level error \
		--listen-client-urls $etcd_url --advertise-client-urls $etcd_url \
		--listen-peer-urls http://127.0.0.1:2380 &>/run/etcd.log &
	eventually 120 etcd_put '' || { cat /run/etcd.log >&2; return 1; }
	etcd_put '?[1-1000000]' --rate 40/s &
}

# etcd_put URL_SUFFIX [CURL_OPTION...]: the key and the value are in base 64.
etcd_put() { curl -sf --noproxy '*' "${@:2}" -d '{"key": "a2V5", "value": "dmFsdWU="}' "$etcd_url/v3/kv/put$1" >/dev/null; }

# A layer of an image: 64 MiB in 256 files, which lies in memory as if it had just been fetched.
layer_up() {
	mkdir /dev/shm/layer
	head -c 64M /dev/zero | split -b 256K - /dev/shm/layer/
	tar -cf /dev/shm/layer.tar -C /dev/shm --remove-files layer
}

# As a container runtime does, it syncs the whole file system at the end.
unpack_layer() { tar -b 256 -xf /dev/shm/layer.tar -C /mnt && sync -f /mnt && rm -r /mnt/layer; }

etcd_scrape() { curl -sf --noproxy '*' $etcd_url/metrics | grep -E '^etcd_disk_(wal_fsync|backend_commit)_duration_seconds'; }

# etcd_syncs EARLIER_SCRAPE: since then. Leaves $tail_us, the p99 of the log's syncs, interpolated within
# its bucket as Prometheus does, and $mean_us, which has those of the database file too: two for each
# of its transactions.
etcd_syncs() {
	read -r mean_us tail_us < <(awk -F '[ "]' '
		NR == FNR { before[FNR] = $NF; next }
		{ value = $NF - before[FNR] }
		/wal.*_bucket/ { bound[++buckets] = $2 + 0; within[buckets] = value }
		/_sum/ { sum += value }
		/wal.*_count/ { count = value }
		/backend.*_count/ { others = 2 * value }
		END {
			for (i = 1; i < buckets - 1 && within[i] < .99 * count;) i++
			part = within[i] > within[i - 1] ? (.99 * count - within[i - 1]) / (within[i] - within[i - 1]) : 1
			printf "%d %d\n", count ? 1e6 * sum / (count + others) : 0, 1e6 * (bound[i - 1] + part * (bound[i] - bound[i - 1]))
		}' <(echo "$1") <(etcd_scrape))
}
