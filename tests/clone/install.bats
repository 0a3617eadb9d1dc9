#!/usr/bin/env bats
# An installation from source, in the guest of tools/test-clone. Each test goes on from the last.
# shellcheck source=tests/vm/systemd.bash
. "$BATS_TEST_DIRNAME/../vm/systemd.bash"

setup_file() {
	host_up
	make -s -C "${CLONE:?run make test-clone}" install
	mount -t tmpfs empty "$CLONE"
	forget_compilers
	systemctl start $db backup.service
}

@test "without its checkout, protect holds a goal" {
	assert_equal "$(command -v iopace)" /usr/local/bin/iopace
	start_daemon protect $db --device $disk --latency p99=40ms
	eventually 10 is_throttled
	holds
	stop_daemon
}

@test "so does the service, with the example's device and goal changed" {
	install -D -m 644 /usr/local/share/doc/iopace/examples/iopace.conf /etc/iopace/iopace.conf
	sed -i "s|^device = .*|device = $disk|; s|p99=5ms|p99=40ms|" /etc/iopace/iopace.conf
	iopace check
	systemctl enable --now iopace
	eventually 10 is_throttled
	holds
}

@test "uninstall leaves nothing" {
	systemctl disable --now iopace
	umount "$CLONE"
	make -s -C "$CLONE" uninstall
	rm -r /etc/iopace
	assert_equal "$(traces)" ''
}
