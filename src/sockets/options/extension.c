/* SCTP_*_SUPPORTED: what the socket offers, or what an association has agreed on. */
#include "option.h"

bool has_extension(const struct use *use, uint32_t extension)
{
    if (!use->assoc)
        return use->sock->offer.extensions & extension;
    return use->assoc->up && assoc_status(use->assoc).extensions & extension;
}

static int get_supported(struct use *use)
{
    *assoc_value(use) = has_extension(use, use->option->extension);
    return 0;
}

/* This is for later associations, even if the id names one. */
static int set_supported(struct use *use)
{
    struct offer *offer = &use->sock->offer;
    uint32_t extension = use->option->extension;
    offer->extensions = (offer->extensions & ~extension) | (*assoc_value(use) ? extension : 0);
    offer_require_auth(offer);
    tune_port(use->sock);
    return 0;
}

/* RFC 8260 section 4.3.1. */
static int set_interleaving(struct use *use)
{
    if (!use->sock->stack->sysctl.intl_enable || !use->sock->options.interleave)
        return -EPERM;
    return set_supported(use);
}

#define SUPPORTED(name, bit)                                                                       \
    {                                                                                              \
        name, ASSOC_VALUE, SCOPE_FUTURE, get_supported, set_supported, ACTS, .extension = (bit)    \
    }

const struct option extension_options[] = {
    SUPPORTED(SCTP_PR_SUPPORTED, PLAIT_EXT_PARTIAL_RELIABILITY),
    SUPPORTED(SCTP_RECONFIG_SUPPORTED, PLAIT_EXT_RECONFIG),
    SUPPORTED(SCTP_ASCONF_SUPPORTED, PLAIT_EXT_ASCONF),
    SUPPORTED(SCTP_AUTH_SUPPORTED, PLAIT_EXT_AUTH),
    SUPPORTED(SCTP_ECN_SUPPORTED, PLAIT_EXT_ECN),
    {SCTP_INTERLEAVING_SUPPORTED, ASSOC_VALUE, SCOPE_FUTURE, get_supported, set_interleaving,
     LONGER_TOO | ACTS, .extension = PLAIT_EXT_INTERLEAVING},
    {0},
};
