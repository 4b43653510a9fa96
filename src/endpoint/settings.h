/* Associations share their settings until one of them is given its own. */
#ifndef PLAIT_ENDPOINT_SETTINGS_H
#define PLAIT_ENDPOINT_SETTINGS_H

#include "util/base.h"

struct shared_settings {
    plait_settings settings;
    plait_path_settings path; /* for paths that are added */
    uint32_t users;
};

static inline struct shared_settings *shared_settings_of(plait_settings *settings)
{
    return CONTAINER_OF(settings, struct shared_settings, settings);
}

void pl_settings_default(plait_settings *settings, plait_path_settings *path_settings);

/* Takes a share of the endpoint's settings as they are now. NULL if memory ran out. */
plait_settings *pl_settings_share(plait_endpoint *ep);

/* Accepts NULL. */
void pl_settings_release(plait_endpoint *ep, plait_settings *settings);

#endif
