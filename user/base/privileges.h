/* What the daemon's processes may do. */
#pragma once

#include "base/base.h"

/* Fails unless the process is root. */
int require_root(const char *purpose);

/* For good, and for every child. Capabilities belong to a thread, so there must be only one. */
int drop_privileges(bool keeps_admin);

/* CAP_SYS_ADMIN. */
bool has_admin_privilege(void);

/* The lock of each disk takes one. */
void raise_descriptor_limit(void);
