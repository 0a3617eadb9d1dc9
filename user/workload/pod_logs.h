/*
 * Learns pods' names from the kubelet's folders for their logs, NAMESPACE_NAME_UID. That needs no
 * API server, and is the only word on a static pod's UID that no tenant can forge.
 */
#pragma once

#include "workload/name_source.h"

#define POD_LOGS_FOLDER "/var/log/pods"

int pod_logs_follow(struct name_source *source, const char *folder);
