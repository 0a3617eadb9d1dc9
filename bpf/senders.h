/* Names the kernel threads behind the root cgroup's I/O, which is the kernel's own load. */
#pragma once

#include <bpf/bpf_core_read.h>

#include "common.h"
#include "vmlinux.h"

/* By disk. The counts may lose an addition now and then, since they only rank and explain. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct device_number);
	__type(value, struct kernel_senders);
} kernel_senders SEC(".maps");

static const struct kernel_senders no_senders;

/* A worker goes by its present workqueue. False for a task that is no kernel thread. */
static __always_inline bool name_sender(union sender_name *name)
{
	struct task_struct *task = bpf_get_current_task_btf();
	const struct kthread *thread;
	const struct worker *worker;

	if (!(task->flags & PF_KTHREAD))
		return false;
	if (!(task->flags & PF_WQ_WORKER) || !bpf_core_field_exists(task->worker_private))
		return !bpf_get_current_comm(name->text, sizeof(name->text));
	thread = BPF_CORE_READ(task, worker_private);
	worker = BPF_CORE_READ(thread, data);
	return bpf_core_read_str(name->text, sizeof(name->text), &worker->desc) > 1;
}

static __always_inline void turn_window(struct kernel_senders *all, __u64 window)
{
	bool is_next = window == all->window + 1;

	all->window = window;
#pragma unroll
	for (__u32 i = 0; i < SENDERS_PER_DISK; i++) {
		all->items[i].before = is_next ? all->items[i].lately : (struct traffic){};
		all->items[i].lately = (struct traffic){};
	}
}

/* A newcomer takes the place of the lightest. */
VERIFIED_ONCE int note_sender(__u32 disk, __u64 ios, __u64 bytes)
{
	__u64 window = bpf_ktime_get_ns() >> SENDER_WINDOW_BITS, least_bytes = -1ULL, found = 0;
	struct device_number device = unpacked(disk);
	union sender_name name = {};
	struct kernel_sender *sender;
	struct kernel_senders *all;

	all = name_sender(&name) ? find_or_add(&kernel_senders, &device, &no_senders) : NULL;
	if (!all)
		return 0;
	if (all->window != window)
		turn_window(all, window);
#pragma unroll
	for (__u64 i = 0; i < SENDERS_PER_DISK; i++) {
		sender = &all->items[i];
		if (sender->name.words[0] == name.words[0] &&
		    sender->name.words[1] == name.words[1]) {
			sender->lately.ios += ios;
			sender->lately.bytes += bytes;
			return 0;
		}
		if (sender->lately.bytes + sender->before.bytes < least_bytes) {
			least_bytes = sender->lately.bytes + sender->before.bytes;
			found = i;
		}
	}
	all->items[found % SENDERS_PER_DISK] =
		(struct kernel_sender){ .name = name, .lately = { ios, bytes } };
	return 0;
}
