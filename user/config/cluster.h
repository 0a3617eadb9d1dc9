/* The [cluster] section: the NATS servers, how to log in to them, and this host's name. */
#pragma once

#include "config/config.h"

/* NULL past the last key. */
const char *cluster_key_name(size_t key);

bool cluster_key_is_file(size_t key);

int cluster_set(struct cluster_config *cluster, enum cluster_key key, const char *value);
int cluster_validate(const struct cluster_config *cluster);
void cluster_print(const struct cluster_config *cluster, FILE *out);

void cluster_config_copy(struct cluster_config *copy, const struct cluster_config *cluster);
bool cluster_config_equals(const struct cluster_config *a, const struct cluster_config *b);

/* A malloc'd copy of any text, with *** for the user, password or token of each URL in it. */
char *without_secrets(const char *text);
