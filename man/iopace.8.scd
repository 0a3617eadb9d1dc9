iopace(8) "iopace" "System Administration"

# NAME

iopace - hold a workload's storage latency goal by slowing its noisy neighbours

# SYNOPSIS

*iopace* [*--instance* _NAME_] _COMMAND_ [_OPTION_...]

# DESCRIPTION

*iopace* attaches to a running host, measures the storage latency of each cgroup
or network initiator in BPF, and slows the others just enough to keep a goal.
It puts every setting back when it stops. *iopace.service* runs the file that
*iopace.conf*(5) describes.

# EXAMPLES

See whether this host is ready, and who loads its disks:

```
    sudo iopace doctor
    sudo iopace top
```

Protect a database until interrupted, with a derived goal or with 99% of its I/O under 5 ms:

```
    sudo iopace protect postgresql@15-main.service
    sudo iopace protect postgresql@15-main.service --device /dev/sda --latency p99=5ms
```

In another terminal, see what that does, and cap a backup by hand:

```
    iopace status
    sudo iopace limit backup.service 20MB/s
    sudo iopace limit backup.service off
```

See afterwards who slowed the database, and what was done:

```
    sudo iopace history --since yesterday
```

Hold the goals of the configuration file, now and after each boot:

```
    iopace check
    sudo systemctl enable --now iopace
```

# OPTIONS

*iopace* _COMMAND_ *--help* shows which of these a command takes.

*--accuracy* _PERCENT_
	How closely *calibrate* measures each mean.

*--class* _NAME_
	The class that *exec* enters.

*-c*, *--config* _FILE_
	The configuration file.

*--controller* _NAME_, *--gate* _GATE_
	As the keys *controller* and *gate* in *iopace.conf*(5).

*--device* _DEV_
	The storage to protect, measure or look at.

*--dry-run*
	Have *protect* only watch, and say what it would do.

*--folder* _DIR_
	A copy of a host's _/var/lib/iopace_, for *history* to read.

*-h*, *--help*
	Show the commands, or a command's options.

*--instance* _NAME_
	Start, or talk to, a daemon other than the default one.

*--json*
	Print JSON, for scripts.

*--latency* _GOAL_
	The goal to hold. Without one, *protect* derives it.

*-o*, *--output* _FILE_
	Where *report* writes its plots.

*--resource* _NAME_
	The resource that *report* plots.

*--save*
	Have *protect* write its configuration to a new file, and start nothing.

*--seed* _N_
	Replaces the seed of the scenario in *sim*.

*--since* _TIME_
	The time from which *history* lists episodes, such as *yesterday*, *90min* or *2026-12-25*.

*--size* _SIZE_
	The size of each read of *calibrate*.

*--sync-latency* _GOAL_
	The goal to hold for commits: *fsync*(2), *fdatasync*(2) and their like. It may stand beside
	*--latency*, or in its place.

*--trace* _FILE_
	Write a CSV row for each class and period.

*--wait*
	If a daemon is running, have *run* wait for it to end, and then start.

*--watch*
	Have *reset* stay, and put the settings back whenever a daemon dies.

*-V*, *--version*
	Show the version.

; include docs/reference/commands.md

; include docs/reference/monitoring.md

# FILES

_/etc/iopace/iopace.conf_
	The default configuration.

_/run/iopace_
	The control socket, and the journal of the settings to put back.

_/var/lib/iopace_
	The history of episodes, and the baselines of derived goals.

_/sys/fs/bpf/iopace_
	The pinned maps.

_@DOCDIR@_
	The guide, examples and, under reference/, the pages that this one names.

# SEE ALSO

*iopace.conf*(5), *bpftool*(8), *cgroups*(7), *systemd.resource-control*(5)
