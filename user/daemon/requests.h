/* What the daemon does for each request on the control socket. */
#pragma once

#include "api/socket.h"

/* A server's answer(); the context is the daemon. */
json_object *answer_request(void *context, json_object *request, const struct ucred *peer);
