# shellcheck shell=bash disable=SC2034
# Where tools/setup keeps the guest's kernels and programs.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/iopace
kernels=(6.1 6.12)
PATH=$PATH:/usr/sbin:/sbin
