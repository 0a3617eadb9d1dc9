# shellcheck shell=bash disable=SC2034
# Network storage rigs on top of tests/rig/local.sh. The servers run in the namespace "target", on the
# interface san0, and the initiators in the guest's own, on host0.
# shellcheck source=tests/rig/local.sh
. tests/rig/local.sh

# Host N has the address ${nets[N]}.2 and the name $iqn:hostN, and reaches the target at .1.
nets=(192.0.2 198.51.100 203.0.113)
iqn=iqn.2026-12.test.lab
lio=/sys/kernel/config/target/iscsi
nvmet=/sys/kernel/config/nvmet

export LD_LIBRARY_PATH=$GUEST/lib/x86_64-linux-gnu:$GUEST/usr/lib/x86_64-linux-gnu
export LVM_SYSTEM_DIR=/run/lvm

on_target() { nsenter --net=/run/netns/target "$@"; }

# detached COMMAND...: for a server that forks. bats waits for whatever holds one of its pipes.
detached() (
	for fd in /proc/self/fd/*; do
		fd=${fd##*/}
		((fd < 3)) || exec {fd}>&-
	done
	exec "$@" >>/run/servers.log 2>&1
)

# serve ARG...: start_daemon, on the target.
serve() { IN_NAMESPACE=target start_daemon "$@"; }

# network_up [VETH_OPTION...]
network_up() {
	local net
	modprobe -a veth sch_fq cls_bpf sch_ingress tcp_diag
	warm nsenter tc
	ip netns add target
	ip link add host0 "$@" type veth peer name san0 "$@" netns target
	for net in "${nets[@]}"; do
		ip addr add "$net.2/24" dev host0
		on_target ip addr add "$net.1/24" dev san0
	done
	ip link set host0 up
	on_target ip link set san0 up
	on_target ip link set lo up
}

# volumes_up COUNT [MEGABYTES]: the linear volumes /dev/dm-0 and so on, on the array.
volumes_up() {
	local n sectors=$((${2:-10000} * 2000))
	modprobe dm_mod
	for ((n = 0; n < $1; n++)); do
		dmsetup create "lv$n" --noudevsync --table "0 $sectors linear $array $((n * sectors))"
	done
}

# group_up NAME DEVICE VOLUME...: an LVM volume group. The array must keep its data.
group_up() {
	local volume
	modprobe dm_mod
	mkdir -p $LVM_SYSTEM_DIR
	echo 'activation { udev_sync = 0 udev_rules = 0 monitoring = 0 } backup { backup = 0 archive = 0 }
		devices { obtain_device_list_from_udev = 0 filter = ["a|loop|", "r|.*|"] }' >$LVM_SYSTEM_DIR/lvm.conf
	{
		echo "vgcreate -q $1 $2"
		for volume in "${@:3}"; do echo "lvcreate -q -Zn -Wn -L 1G -n $volume $1"; done
	} | lvm >/dev/null 2>&1
	test -b "/dev/$1/$3"
}

initiator_up() {
	checksums_up
	modprobe -a iscsi_tcp sd_mod
	mkdir -p /etc/iscsi
	echo InitiatorName=$iqn:host >/etc/iscsi/initiatorname.iscsi
	printf 'node.session.queue_depth = 64\nnode.session.cmds_max = 128\n' >/etc/iscsi/iscsid.conf
	detached iscsid
}

# lio_export TARGET PORTAL DEVICE...: open to all, as LUN 0 and up. Its folder is left in $group.
lio_export() {
	local lun=0 device setting
	modprobe -a iscsi_target_mod target_core_iblock
	group=$lio/$iqn:$1/tpgt_1
	for device in "${@:3}"; do
		backstore "$1-$lun" "$device"
		mkdir -p "$group/lun/lun_$lun"
		ln -s "$store" "$group/lun/lun_$((lun++))/volume"
	done
	on_target mkdir "$group/np/$2:3260"
	for setting in authentication=0 generate_node_acls=1 demo_mode_write_protect=0 cache_dynamic_acls=1; do
		echo "${setting#*=}" >"$group/attrib/${setting%=*}"
	done
	echo 1 >"$group/enable"
}

# log_in HOST TARGET PORTAL DISK [SETTING VALUE]...: waits for that disk.
log_in() {
	local node=(iscsiadm -m node -T "$iqn:$2" -p "$3:3260,1" -I "host$1") device=$4
	mkdir -p /etc/iscsi/ifaces
	printf 'iface.%s\n' "iscsi_ifacename = host$1" 'transport_name = tcp' "initiatorname = $iqn:host$1" \
		>"/etc/iscsi/ifaces/host$1"
	"${node[@]}" -o new >/dev/null
	shift 4
	for (( ; $#; )); do
		"${node[@]}" -o update -n "$1" -v "$2"
		shift 2
	done
	"${node[@]}" --login >/dev/null
	await_disk "$device"
	echo none >"/sys/block/${device##*/}/queue/scheduler"
}

# log_out HOST TARGET
log_out() { iscsiadm -m node -T "$iqn:$2" -I "host$1" --logout >/dev/null; }

# iscsi_up [VOLUME VOLUME]: LIO exports two volumes of the array, which hosts 0 and 1 see as
# /dev/sda and /dev/sdb.
iscsi_up() {
	network_up
	(($#)) || volumes_up 2
	initiator_up
	lio_export lv0 "${nets[0]}.1" "${1:-/dev/dm-0}"
	lio_export lv1 "${nets[1]}.1" "${2:-/dev/dm-1}"
	log_in 0 lv0 "${nets[0]}.1" /dev/sda
	log_in 1 lv1 "${nets[1]}.1" /dev/sdb
}

# nvme_up: nvmet exports /dev/dm-0 and /dev/dm-1, which hosts 0 and 1 see as /dev/nvme0n1 and
# /dev/nvme1n1.
nvme_up() {
	local n subsystem
	modprobe -a nvmet_tcp nvme_tcp
	for n in 0 1; do
		subsystem=$nvmet/subsystems/nqn.2026-12.test.lab:lv$n
		mkdir -p "$subsystem/namespaces/1" $nvmet/ports/$n
		echo 1 >"$subsystem/attr_allow_any_host"
		echo -n /dev/dm-$n >"$subsystem/namespaces/1/device_path"
		echo 1 >"$subsystem/namespaces/1/enable"
		echo tcp >$nvmet/ports/$n/addr_trtype
		echo ipv4 >$nvmet/ports/$n/addr_adrfam
		echo "${nets[n]}.1" >$nvmet/ports/$n/addr_traddr
		echo 4420 >$nvmet/ports/$n/addr_trsvcid
		on_target ln -s "$subsystem" $nvmet/ports/$n/subsystems/
		echo "transport=tcp,traddr=${nets[n]}.1,trsvcid=4420,host_traddr=${nets[n]}.2,nqn=${subsystem##*/}" >/dev/nvme-fabrics
		eventually 10 test -b /dev/nvme${n}n1
	done
}

# nfs_up [VERSION]: nfsd exports ext4 on /dev/dm-0, which hosts 0 and 1 mount at /mnt/0 and /mnt/1.
# It holds the files db and batch. The array must keep its data.
nfs_up() {
	local file
	checksums_up
	modprobe -a nfsd nfs nfsv3 nfsv4 ext4
	mkdir -p /srv/nfs /var/lib/nfs/v4recovery /mnt/{0,1}
	mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=1,nodiscard -N 1024 /dev/dm-0 1G
	mount -o noatime,lazytime /dev/dm-0 /srv/nfs
	for file in db batch; do
		dd if=/dev/zero of=/srv/nfs/$file bs=4M count=$((${FILE_MB:-16} / 4)) oflag=direct status=none
	done
	touch /var/lib/nfs/{etab,rmtab}
	on_target mount -t nfsd nfsd /proc/fs/nfsd
	on_target exportfs -i -o rw,sync,no_root_squash,no_subtree_check,insecure,fsid=0 '*:/srv/nfs'
	echo "_rpc:x:999:65534::/run/rpcbind:/bin/false" >>/etc/passwd
	mkdir -p /run/rpcbind
	detached nsenter --net=/run/netns/target rpcbind
	detached nsenter --net=/run/netns/target rpc.mountd --port 20048
	on_target rpc.nfsd --no-udp --grace-time 10 64
	nfs_mount 0 "${1:-4.2}"
	nfs_mount 1 "${1:-4.2}"

	# An open waits out the server's grace period.
	head -c 0 /mnt/0/db
}

# nfs_mount HOST VERSION. Under NFS 4.1 a client that finds one server at two addresses would use
# only the first, unless it goes by another name.
nfs_mount() {
	local path=/ server=${nets[$1]}.1
	[[ $2 != 3 ]] || path=/srv/nfs
	echo "host$1" >/sys/fs/nfs/net/nfs_client/identifier
	mount -i -t nfs -o "vers=$2,addr=$server,proto=tcp,port=2049,mountport=20048,mountproto=tcp,nolock" \
		"$server:$path" "/mnt/$1"
}

# tcp_count FIELD: of /proc/net/snmp, over both namespaces.
tcp_count() {
	{ cat /proc/net/snmp; on_target cat /proc/net/snmp; } | awk -v field="$1" '
		$1 == "Tcp:" && !column { for (column = NF; $column != field; column--); }
		$1 == "Tcp:" { sum += $column } END { print sum }'
}

# dropped_packets: by the qdiscs at both ends.
dropped_packets() { { tc -s -j qdisc; on_target tc -s -j qdisc; } | jq -s '[.[][].drops] | add'; }

# timeouts: how many the kernel has logged, of iSCSI, NVMe and NFS.
timeouts() { dmesg | grep -Eci 'ping timeout|conn error|NOPIN|ABORT_TASK|nvme.*(timeout|keep.alive)|nfs.*not responding' || true; }
