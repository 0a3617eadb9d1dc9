# shellcheck shell=bash disable=SC2034
# PostgreSQL under pgbench, and a backup beside it, on top of tests/rig/commits.sh.
# shellcheck source=tests/rig/commits.sh
. tests/rig/commits.sh

postgres_bin=/run/postgres/usr/lib/postgresql/15/bin

# Where its user can reach them.
postgres_programs_up() { mkdir /run/postgres && mount --bind "$GUEST/../postgres" /run/postgres; }

# as_postgres PROGRAM [ARG...]: PostgreSQL refuses to run as root.
as_postgres() (
	cd / || exit
	LD_LIBRARY_PATH=/run/postgres/usr/lib/x86_64-linux-gnu PGHOST=/dev/shm PGDATABASE=postgres LC_ALL=C \
		exec setpriv --reuid=nobody --regid=nogroup --clear-groups "$postgres_bin/$1" "${@:2}"
)

# database_up ext4|xfs|btrfs: on $disk, which must keep its data: PostgreSQL in /db, with less memory
# than data, and files to back up.
database_up() {
	warm tar dd cp rm sed sort cut sync setpriv
	postgres_programs_up
	file_system_up "$1" "$disk" 600
	cp -r /run/postgres/seed /mnt/postgres
	chown -R nobody:nogroup /mnt/postgres
	mkdir /mnt/files
	dd if=/dev/zero of=/mnt/files/1 bs=1M count=32 status=none
	dd if=/dev/zero of=/mnt/files/2 bs=1M count=32 status=none
	sync
	find /mnt/postgres -type f -size +256k -exec dd if={} iflag=nocache count=0 status=none \;
	echo 64M >"$cgroups/db/memory.max"

	# The programs come into the page cache here, where that does not count against db's memory.
	cat $postgres_bin/{postgres,pgbench} >/dev/null
	# A vacuum would fill the volume by itself, in whichever of the compared runs it fell.
	within db as_postgres pg_ctl -s -D /mnt/postgres -l /dev/shm/db.log -t 300 -o '-c autovacuum=off' start
	transactions 1
}

database_down() { as_postgres pg_ctl -s -D /mnt/postgres -m immediate stop; }

# One tar through the page cache.
back_up() {
	local file
	for file in /mnt/files/*; do dd if="$file" iflag=nocache count=0 status=none; done
	tar -b 256 -cf /mnt/backup.tar -C /mnt files && sync /mnt/backup.tar && rm /mnt/backup.tar
}

# transactions SECONDS [PGBENCH_OPTION...]: 40 a second. Leaves their $median_us and $tail_us, which is
# the p99, and batch's $batch_kb_per_s. One that starts late has waited for that too.
transactions() {
	local from_kb from_ms
	from_kb=$(cgroup_kb batch) from_ms=$(now_ms)
	rm -f /dev/shm/transactions.*
	as_postgres pgbench -n -N -M prepared -c 8 -R 40 -T "$1" -l --log-prefix=/dev/shm/transactions \
		--random-seed=$RANDOM "${@:2}" 2>&1 >/dev/null | sed -u '/random seed/d'
	((PIPESTATUS[0] == 0)) || return
	batch_kb_per_s=$((($(cgroup_kb batch) - from_kb) * 1000 / ($(now_ms) - from_ms)))
	read -r median_us tail_us < <(cut -d' ' -f3 /dev/shm/transactions.* | sort -n |
		awk '{ us[NR] = $1 } END { print us[int((NR + 1) / 2)], us[int(NR * .99 + .5)] }')
}
