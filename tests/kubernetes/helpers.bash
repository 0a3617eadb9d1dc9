# shellcheck shell=bash
# What the tests with Kubernetes and the container engines share. Those of a file build on each other.
# shellcheck source=tests/vm/helpers.bash
. tests/vm/helpers.bash
# shellcheck source=tests/rig/kubernetes.sh
. tests/rig/kubernetes.sh

# figure TEXT: for the reader of the results.
figure() { echo "# $*" >&3; }

status_is() { iopace status --json | jq -e "$1" >/dev/null; }

# class_is NAME CONDITION: on the first resource.
class_is() { status_is "any(.resources[0].classes[]; .name == \"$1\" and ($2))"; }
has_class() { status_is "any(.classes[]; .name == \"$1\")"; }
lacks_class() { status_is "all(.classes[]; .name != \"$1\")"; }

# has_event NAMESPACE/NAME REASON PATTERN
has_event() { events "$1" "$2" | grep -q "$3"; }
