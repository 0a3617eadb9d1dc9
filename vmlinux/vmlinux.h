/* The kernel's types, cut down to the fields that iopace reads. CO-RE finds their offsets. */
#pragma once

#include <linux/types.h>

#include "maps.h"

#define MINOR_BITS 20

#define REQ_OP_MASK 0xff
#define REQ_OP_READ 0
#define REQ_OP_WRITE 1
#define REQ_OP_DISCARD 3
#define REQ_OP_SECURE_ERASE 5
#define REQ_OP_WRITE_ZEROES 9

/* Its number differs between kernels. */
enum req_op {
	REQ_OP_ZONE_APPEND,
};

#define BLK_STS_AGAIN 12

#define GENHD_FL_HIDDEN (1 << 1)

#define S_IFMT 0170000
#define S_IFBLK 0060000
#define FS_REQUIRES_DEV 1

#define TASK_INTERRUPTIBLE 0x01
#define TASK_UNINTERRUPTIBLE 0x02
#define TASK_DEAD 0x80
#define PF_WQ_WORKER 0x00000020
#define PF_KTHREAD 0x00200000

enum cgroup_subsys_id {
	io_cgrp_id,
};

enum req_flag_bits {
	__REQ_SYNC,
	__REQ_IDLE,
	__REQ_FUA,
	__REQ_PREFLUSH,
	__REQ_NOWAIT,
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct kernfs_node {
	__u64 id;
	const char *name;
};

struct cgroup_subsys_state {
	struct cgroup *cgroup;
	struct cgroup_subsys_state *parent;
	__u64 serial_nr;
};

struct cgroup {
	struct cgroup_subsys_state self;
	int level;
	struct kernfs_node *kn;
	struct cgroup_root *root;
};

struct blkcg {
	struct cgroup_subsys_state css;
};

struct blkcg_gq {
	struct blkcg *blkcg;
	struct blkcg_gq *parent;
};

struct block_device {
	__u32 bd_dev;
	struct gendisk *bd_disk;
};

struct gendisk {
	struct block_device *part0;
	__u64 diskseq;
	int flags;
	char disk_name[32];
};

struct bvec_iter {
	unsigned int bi_size;
};

struct bio {
	struct bio *bi_next;
	struct block_device *bi_bdev;
	unsigned int bi_opf;
	__u8 bi_status;
	struct bvec_iter bi_iter;
	struct blkcg_gq *bi_blkg;
};

struct request_queue {
	int mq_freeze_depth;
	struct gendisk *disk;
};

struct request {
	struct request_queue *q;
	unsigned int __data_len;
	struct bio *bio;
	__u64 start_time_ns;
	__u64 io_start_time_ns;
	void *end_io;
};

struct file_system_type {
	int fs_flags;
};

struct super_block {
	struct file_system_type *s_type;
	struct block_device *s_bdev;
	char s_id[32];
};

struct inode {
	unsigned short i_mode;
	struct super_block *i_sb;
};

/* It starts with the block_device. */
struct bdev_inode {
	struct inode vfs_inode;
};

struct address_space {
	struct inode *host;
};

struct file {
	unsigned int f_flags;
	struct address_space *f_mapping;
};

struct kiocb {
	struct file *ki_filp;
	int ki_flags;
};

struct iocb {
	int aio_rw_flags;
	__u64 aio_buf;
	__u64 aio_nbytes;
	__s64 aio_offset;
};

struct work_struct {
	void *func;
};

struct fsync_iocb {
	struct file *file;
	struct work_struct work;
};

struct io_kiocb {
	struct file *file;
};

struct io_rw {
	int flags;
};

struct fdtable {
	unsigned int max_fds;
	struct file **fd;
};

struct files_struct {
	struct fdtable *fdt;
};

struct css_set {
	struct cgroup_subsys_state *subsys[1];
	struct cgroup *dfl_cgrp;
};

struct mm_struct {
	unsigned long arg_start;
};

struct task_struct {
	unsigned int __state;
	unsigned int flags;
	int pid;
	int tgid;
	char comm[16];
	struct task_struct *group_leader;
	struct mm_struct *mm;
	void *bio_list;
	void *worker_private;
	struct files_struct *files;
	struct css_set *cgroups;
};

struct kthread {
	void *data;
};

struct worker {
	char desc[24];
};

struct pt_regs___x86 {
	unsigned long di;
};

struct pt_regs___arm64 {
	__u64 orig_x0;
};

struct in6_addr {
	__u32 words[4];
};

struct sock_common {
	__u32 skc_daddr;
	__u32 skc_rcv_saddr;
	__u16 skc_dport;
	__u16 skc_num;
	unsigned short skc_family;
	struct in6_addr skc_v6_daddr;
	struct in6_addr skc_v6_rcv_saddr;
};

struct sock {
	struct sock_common __sk_common;
};

#pragma clang attribute pop

/* A device's number as the kernel packs it. No device has 0. */
#define NO_DISK 0

static inline __u32 disk_number(const struct gendisk *disk)
{
	return disk->part0->bd_dev;
}

static inline __u32 packed(struct device_number device)
{
	return device.major << MINOR_BITS | device.minor;
}

static inline struct device_number unpacked(__u32 number)
{
	return (struct device_number){ number >> MINOR_BITS, number & ((1U << MINOR_BITS) - 1) };
}

static inline struct device_number device_of(const struct gendisk *disk)
{
	return unpacked(disk_number(disk));
}
