/* Turns options into an endpoint's settings and keys. */
#ifndef CLI_CONFIGURE_H
#define CLI_CONFIGURE_H

#include "key_file.h"
#include "options.h"

/* False after saying why. */
bool configure_endpoint(const options *o, plait_endpoint *endpoint);

plait_error install_keys(const key_file *file, plait_endpoint *endpoint, plait_assoc assoc);

#endif
