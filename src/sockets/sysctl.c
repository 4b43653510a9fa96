#include "sysctl.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

enum { DAY_MS = 86400000 };

#define FIELD(name) #name, offsetof(struct sysctl, name)

static const struct entry {
    const char *name;
    size_t offset;
    uint32_t initial, min, max;
} entries[] = {
    {FIELD(addip_enable), 0, 0, 1},
    {FIELD(addr_scope_policy), 1, 0, 3},
    {FIELD(association_max_retrans), 10, 1, UINT16_MAX},
    {FIELD(auth_enable), 0, 0, 1},
    {FIELD(cookie_preserve_enable), 1, 0, 1},
    {FIELD(default_auto_asconf), 0, 0, 1},
    {FIELD(ecn_enable), 1, 0, 1},
    {FIELD(encap_port), 0, 0, UINT16_MAX},
    {FIELD(hb_interval), 30000, 1, DAY_MS},
    {FIELD(intl_enable), 0, 0, 1},
    {FIELD(max_autoclose), INT32_MAX / 250, 0, UINT32_MAX},
    {FIELD(max_burst), 4, 0, INT32_MAX},
    {FIELD(max_init_retransmits), 8, 1, UINT16_MAX},
    {FIELD(path_max_retrans), 5, 1, UINT16_MAX},
    {FIELD(pf_enable), 1, 0, 1},
    {FIELD(pf_expose), 0, 0, 2},
    {FIELD(pf_retrans), 0, 0, UINT16_MAX},
    {FIELD(plpmtud_probe_interval), 0, 0, INT32_MAX},
    {"prsctp_enable", offsetof(struct sysctl, prenable), 1, 0, 1},
    {FIELD(ps_retrans), UINT16_MAX, 0, UINT16_MAX},
    {FIELD(reconf_enable), 0, 0, 1},
    {FIELD(rto_alpha_exp_divisor), 3, 1, 16},
    {FIELD(rto_beta_exp_divisor), 2, 1, 16},
    {FIELD(rto_initial), 3000, 1, DAY_MS},
    {FIELD(rto_max), 60000, 1, DAY_MS},
    {FIELD(rto_min), 1000, 1, DAY_MS},
    {FIELD(rwnd_update_shift), 4, 1, 16},
    {FIELD(sack_timeout), 200, 1, 500},
    {FIELD(sndbuf_policy), 0, 0, 1},
    {FIELD(udp_port), 0, 0, UINT16_MAX},
    {FIELD(valid_cookie_life), 60000, 1, DAY_MS},
};

static bool take_cookie_hmac(struct sysctl *values, const char *text)
{
    values->cookie_sha1 = strcmp(text, "sha1") == 0;
    return values->cookie_sha1 || strcmp(text, "sha256") == 0;
}

static bool take_zero(struct sysctl *values, const char *text)
{
    (void)values;
    return strcmp(text, "0") == 0;
}

static bool take_one(struct sysctl *values, const char *text)
{
    (void)values;
    return strcmp(text, "1") == 0;
}

/* Linux uses only the first: what a socket may keep under memory pressure. Ours keep it all. */
static bool take_sizes(struct sysctl *values, const char *text)
{
    (void)values;
    return *text && text[strspn(text, "0123456789 \t")] == '\0';
}

/* Values that are no number in a range. Without `take`, plait can honour none. */
static const struct special {
    const char *name;
    bool (*take)(struct sysctl *values, const char *text);
    const char *refusal;
} specials[] = {
    {"addip_noauth_enable", take_zero,
     "RFC 5061 forbids unauthenticated address changes; set auth_enable=1 on both sides"},
    {"cookie_hmac_alg", take_cookie_hmac, "cookies are signed with sha256 or sha1"},
    {"rcvbuf_policy", take_one, "each association has its own receive buffer, as with 1"},
    {"sctp_mem", NULL, "only SO_SNDBUF and SO_RCVBUF limit memory"},
    {"sctp_rmem", take_sizes, "it takes numbers of bytes"},
    {"sctp_wmem", take_sizes, "it takes numbers of bytes"},
};

static uint32_t *field(struct sysctl *values, const struct entry *entry)
{
    return (uint32_t *)((char *)values + entry->offset);
}

void sysctl_defaults(struct sysctl *values)
{
    values->cookie_sha1 = false;
    for (size_t i = 0; i < sizeof entries / sizeof *entries; i++)
        *field(values, &entries[i]) = entries[i].initial;
}

void sysctl_print(const struct sysctl *values, FILE *out)
{
    struct sysctl copy = *values;
    for (size_t i = 0; i < sizeof entries / sizeof *entries; i++)
        fprintf(out, "net.sctp.%s = %u\n", entries[i].name, *field(&copy, &entries[i]));
    fprintf(out, "net.sctp.cookie_hmac_alg = %s\n", values->cookie_sha1 ? "sha1" : "sha256");
}

static bool assign(struct sysctl *values, const struct entry *entry, const char *text)
{
    char *end;
    errno = 0;
    long long value = strtoll(text, &end, 10);
    if (errno || end == text || *end || value < entry->min || value > entry->max) {
        fprintf(stderr, "plait run: net.sctp.%s takes a number from %u to %u, not '%s'\n",
                entry->name, entry->min, entry->max, text);
        return false;
    }
    *field(values, entry) = (uint32_t)value;
    return true;
}

static bool names(const char *assignment, const char *name)
{
    return strncmp(assignment, name, strlen(name)) == 0 && assignment[strlen(name)] == '=';
}

bool sysctl_assign(struct sysctl *values, const char *assignment)
{
    static const char prefix[] = "net.sctp.";
    const char *name = assignment, *equals = strchr(assignment, '=');
    if (strncmp(name, prefix, sizeof prefix - 1) == 0)
        name += sizeof prefix - 1;
    for (size_t i = 0; equals && i < sizeof entries / sizeof *entries; i++)
        if (names(name, entries[i].name))
            return assign(values, &entries[i], equals + 1);
    for (size_t i = 0; equals && i < sizeof specials / sizeof *specials; i++) {
        const struct special *special = &specials[i];
        if (!names(name, special->name))
            continue;
        if (special->take && special->take(values, equals + 1))
            return true;
        fprintf(stderr, "plait run: cannot honour %s: %s\n", assignment, special->refusal);
        return false;
    }
    fprintf(stderr, "plait run: '%s' is not NAME=VALUE with a name from --list-sysctls\n",
            assignment);
    return false;
}

bool sysctl_consistent(const struct sysctl *values)
{
    const char *fault = NULL;
    if (values->rto_min > values->rto_max)
        fault = "rto_min must not be above rto_max";
    else if (values->pf_retrans > values->ps_retrans)
        fault = "pf_retrans must not be above ps_retrans";
    else if (values->plpmtud_probe_interval && values->plpmtud_probe_interval < 5000)
        fault = "plpmtud_probe_interval must be 0, or at least 5000";
    if (fault)
        fprintf(stderr, "plait run: net.sctp.%s\n", fault);
    return !fault;
}

uint32_t host_sysctl(const char *path, int index, uint32_t fallback)
{
    char text[128];
    snprintf(text, sizeof text, "/proc/sys/%s", path);
    FILE *file = fopen(text, "re");
    if (!file)
        return fallback;
    char *at = fgets(text, sizeof text, file);
    fclose(file);
    for (int i = 0; at && i <= index; i++)
        fallback = (uint32_t)strtoul(at, &at, 10);
    return fallback;
}
