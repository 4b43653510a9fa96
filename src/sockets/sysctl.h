/* Linux's net.sctp values, which are each new socket's defaults. */
#ifndef PLAIT_SOCKETS_SYSCTL_H
#define PLAIT_SOCKETS_SYSCTL_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct sysctl {
    uint32_t rto_initial, rto_min, rto_max, rto_alpha_exp_divisor, rto_beta_exp_divisor;
    uint32_t valid_cookie_life, sack_timeout, hb_interval, max_autoclose, max_burst;
    uint32_t association_max_retrans, path_max_retrans, max_init_retransmits;
    uint32_t pf_enable, pf_expose, pf_retrans, ps_retrans, plpmtud_probe_interval;
    uint32_t prenable, ecn_enable, auth_enable, addip_enable, reconf_enable, intl_enable;
    uint32_t default_auto_asconf, sndbuf_policy, udp_port, encap_port;
    uint32_t addr_scope_policy, cookie_preserve_enable, rwnd_update_shift;
    bool cookie_sha1;
};

void sysctl_defaults(struct sysctl *values);

/* Takes "NAME=VALUE". These two say what is wrong on standard error. */
bool sysctl_assign(struct sysctl *values, const char *assignment);
bool sysctl_consistent(const struct sysctl *values);

void sysctl_print(const struct sysctl *values, FILE *out);

/* The number in the host's /proc/sys/`path`; `index` picks one of several. */
uint32_t host_sysctl(const char *path, int index, uint32_t fallback);

#endif
