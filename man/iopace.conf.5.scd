iopace.conf(5) "iopace" "File Formats"

# NAME

iopace.conf - the resources, workloads and latency goals of iopace

# SYNOPSIS

_/etc/iopace/iopace.conf_

; include docs/reference/configuration.md

# FILES

_@DOCDIR@/examples/iopace.conf_
	An annotated example.

_@DOCDIR@/reference_
	The pages that this one names, such as sharing.md.

# SEE ALSO

*iopace*(8)
