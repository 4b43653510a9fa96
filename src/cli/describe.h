/* Events and status in words and in JSON. A JSON result belongs to the caller. */
#ifndef CLI_DESCRIBE_H
#define CLI_DESCRIBE_H

#include "options.h"

#include <jansson.h>

phrase address_text(const plait_address *address);
phrase extensions_text(uint32_t extensions);
const char *path_change_name(plait_path_change change);
const char *path_state_name(plait_path_state state);
const char *request_name(plait_address_request request);

/* Why an association closed: the error, with the cause and reason that the peer gave. */
phrase closure_text(const plait_event *event);

/* NULL for a notification that is only the loop's business. */
const char *event_name(const plait_event *event);
json_t *event_json(plait_endpoint *endpoint, const plait_event *event);

json_t *status_json(plait_endpoint *endpoint, plait_assoc assoc);
void status_print(plait_endpoint *endpoint, plait_assoc assoc, uint64_t number);
json_t *endpoint_json(const plait_endpoint *endpoint);
void endpoint_print(const plait_endpoint *endpoint);

/* These give zeros for an association or a path that is gone. */
plait_status status_of(plait_endpoint *endpoint, plait_assoc assoc);
plait_counters counters_of(plait_endpoint *endpoint, plait_assoc assoc);
plait_path_status path_of(plait_endpoint *endpoint, plait_assoc assoc, const plait_address *peer);
address_list peer_addresses_of(plait_endpoint *endpoint, plait_assoc assoc);
address_list local_addresses_of(plait_endpoint *endpoint, plait_assoc assoc);

/* Messages that their reliability policy gave up. */
uint64_t abandoned_messages(const plait_counters *counters);

json_t *counters_json(const plait_counters *counters);
json_t *extensions_json(uint32_t extensions);

#endif
