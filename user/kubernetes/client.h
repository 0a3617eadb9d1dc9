/*
 * Talks to the API server on threads of its own: one for each watch, and one for Events. No
 * function here waits for the network or a disk, but for kubernetes_prepare() and
 * kubernetes_close().
 */
#pragma once

#include "base/json.h"
#include "config/config.h"
#include "workload/guest_names.h"

struct kubernetes;

/* Checks that a configuration's section, if it has one, can be used here, and loads libcurl. */
int kubernetes_prepare(const struct kubernetes_config *config);

/* It adds to the eventfd whenever it has learned something. */
struct kubernetes *kubernetes_open(int news_fd);
void kubernetes_close(struct kubernetes *client);

/* Starts, changes or ends the connection. */
int kubernetes_configure(struct kubernetes *client, const struct kubernetes_config *config);

void kubernetes_add_names(struct kubernetes *client, struct guest_names *names);

/* Whether kubernetes_add_classes() has something new to do since its last call. */
bool kubernetes_classes_are_stale(struct kubernetes *client);

/* See pod_classes.h. Pods are told of their annotations that do not count. */
void kubernetes_add_classes(struct kubernetes *client, struct config *config,
			    const struct config *previous, size_t max_class_count);

/* An Event on the pod of that class, if it has one. The record is the history's. */
void kubernetes_tell_episode(struct kubernetes *client, const struct class_config *class,
			     json_object *record);

bool kubernetes_is_connected(struct kubernetes *client);

/* For `status`. */
void kubernetes_describe(struct kubernetes *client, json_object *object);
