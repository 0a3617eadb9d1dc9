/* Keeps a transport connected: tries its servers in turn, for ever. */
#pragma once

/* Connects, and connects again, until the transport closes. It releases one reference. */
void *transport_reconnect(void *transport);
