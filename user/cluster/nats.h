/* libnats, loaded when it is first needed, and a connection made from the [cluster] section. */
#pragma once

#include <nats/nats.h>

#include "base/library.h"
#include "config/config.h"

#define NATS_FUNCTIONS(F)                                                                          \
	F(jsCtx_Destroy)                                                                           \
	F(jsOptions_Init)                                                                          \
	F(jsPubAck_Destroy)                                                                        \
	F(jsStreamConfig_Init)                                                                     \
	F(js_AddStream)                                                                            \
	F(js_GetLastMsg)                                                                           \
	F(js_Publish)                                                                              \
	F(natsConnection_Connect)                                                                  \
	F(natsConnection_Destroy)                                                                  \
	F(natsConnection_IsClosed)                                                                 \
	F(natsConnection_JetStream)                                                                \
	F(natsConnection_PublishString)                                                            \
	F(natsConnection_Subscribe)                                                                \
	F(natsMsg_Destroy)                                                                         \
	F(natsMsg_GetData)                                                                         \
	F(natsMsg_GetDataLength)                                                                   \
	F(natsMsg_GetSequence)                                                                     \
	F(natsMsg_GetSubject)                                                                      \
	F(natsOptions_Create)                                                                      \
	F(natsOptions_Destroy)                                                                     \
	F(natsOptions_LoadCATrustedCertificates)                                                   \
	F(natsOptions_LoadCertificatesChain)                                                       \
	F(natsOptions_SetAllowReconnect)                                                           \
	F(natsOptions_SetErrorHandler)                                                             \
	F(natsOptions_SetMaxPingsOut)                                                              \
	F(natsOptions_SetNKeyFromSeed)                                                             \
	F(natsOptions_SetName)                                                                     \
	F(natsOptions_SetPingInterval)                                                             \
	F(natsOptions_SetSecure)                                                                   \
	F(natsOptions_SetSendAsap)                                                                 \
	F(natsOptions_SetTimeout)                                                                  \
	F(natsOptions_SetToken)                                                                    \
	F(natsOptions_SetURL)                                                                      \
	F(natsOptions_SetUserCredentialsFromFiles)                                                 \
	F(natsOptions_SetUserInfo)                                                                 \
	F(natsOptions_SetWriteDeadline)                                                            \
	F(natsOptions_UseGlobalMessageDelivery)                                                    \
	F(natsStatus_GetText)                                                                      \
	F(natsSubscription_Destroy)                                                                \
	F(natsSubscription_SetOnCompleteCB)                                                        \
	F(natsSubscription_SetPendingLimits)                                                       \
	F(nats_GetLastError)

extern struct nats {
	NATS_FUNCTIONS(LIBRARY_FIELD)
} nats;

/* Loads the library and tries the section's files, if it names a server. It reads from the disk. */
int nats_prepare(const struct cluster_config *cluster);

/*
 * Reads the files anew, so that a secret can be replaced. on_error hears what the server refuses.
 */
int nats_connect(const struct cluster_config *cluster, const char *url, const char *host,
		 natsErrHandler on_error, void *context, natsConnection **connection);

/* Records the library's account of a failed call, without the secrets of any URL in it. */
int nats_fail(natsStatus status);
