/*
 * An interface's qdiscs and filters as settings: SETTING_INTERFACE and SETTING_FQ_LIMITS.
 *
 * A setting's folder is the network namespace, its name the interface's, and its key the
 * interface's index and a handle in hexadecimal.
 */
#pragma once

#include "journal/setting_kind.h"

/* A malloc'd value for SETTING_INTERFACE. */
char *tc_setting_value(uint32_t ingress_id, uint32_t egress_id, bool with_fq);

char *tc_setting_read(const struct setting *setting);
int tc_setting_write(const struct setting *setting, const char *value);
uint64_t tc_setting_identity(const struct setting *setting);
