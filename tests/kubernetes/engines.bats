#!/usr/bin/env bats
# Real Podman and Docker, on their usual sockets.
# shellcheck source=tests/kubernetes/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export LD_LIBRARY_PATH=$engines/usr/lib/x86_64-linux-gnu CONTAINERS_CONF=/run/containers.conf
unset DOCKER_HOST CONTAINER_HOST

setup_file() {
	local_up 4 8000
	runtime_prepare
	mkdir -p $cluster /etc/containers
	box_image /run/box.tar
	echo '{"default": [{"type": "insecureAcceptAnything"}]}' >/etc/containers/policy.json
	cat >"$CONTAINERS_CONF" <<-CONF
		[engine]
		cgroup_manager = "cgroupfs"
		events_logger = "file"
		runtime = "$engines/usr/sbin/runc"
		conmon_path = ["$engines/usr/bin/conmon"]
		[network]
		network_backend = "cni"
		cni_plugin_dirs = ["$engines/usr/lib/cni"]
	CONF
}

# reader ENGINE NAME: a container that reads as fast as it can, which is 125 IO/s.
reader() {
	(detached "$1" run --detach --name "$2" --network none --device $disk localhost/box:1 \
		dd if=$disk of=/dev/null bs=4k iflag=direct >/dev/null)
}

# follows_by_name ENGINE START_COMMAND...: the daemon is there before the engine.
follows_by_name() {
	start_daemon protect container:db --device $disk --latency p99=1s
	iopace status | grep 'no new container is found by name'
	"${@:2}"
	patiently 60 status_is 'any(.name_sources[]; .error == "")'
	"$1" load --input /run/box.tar
	for _ in 1 2; do
		reader "$1" db
		eventually 3 class_is container:db '.iops > 5'
		"$1" kill db
		patiently 30 "$1" rm db
		patiently 20 class_is container:db '.iops == 0'
	done

	reader "$1" backup
	iopace limit container:backup 20iops
	sleep 12
	class_is container:db '.iops == 0'
	status_is '.resources[0].neighbours[0].name == "container:backup"'
	near 15 20 "$(class container:backup iops)"
	"$1" rename backup db
	eventually 3 class_is container:db '.iops > 5'
	"$1" kill db
}

@test "a Podman container is followed by its name when it is made anew, or renamed" {
	mkdir /run/podman
	follows_by_name podman service podman system service --time 0 unix:///run/podman/podman.sock
	kill "$(<$cluster/podman.pid)"
}

@test "so is a Docker container" {
	follows_by_name docker service dockerd --bridge none --iptables=false --ip-forward=false
}
