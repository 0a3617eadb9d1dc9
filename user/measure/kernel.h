/* Whether the running kernel is recent enough. */
#pragma once

/* Fails with one line that names both versions. */
int kernel_check_age(void);
