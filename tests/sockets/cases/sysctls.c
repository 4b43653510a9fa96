/* The net.sctp values. Cases in other files use those that switch an extension on. */
#include "wire.h"

static void show_defaults(int fd)
{
    struct sctp_rtoinfo rto = {0};
    struct sctp_assocparams association = {0};
    struct sctp_initmsg init = {0};
    struct sctp_paddrparams path = {0};
    struct sctp_paddrthlds_v2 thresholds = {0};
    struct sctp_probeinterval probe = {0};

    MUST(GET(fd, SCTP_RTOINFO, &rto));
    MUST(GET(fd, SCTP_ASSOCINFO, &association));
    MUST(GET(fd, SCTP_INITMSG, &init));
    MUST(GET(fd, SCTP_PEER_ADDR_PARAMS, &path));
    MUST(GET(fd, SCTP_PEER_ADDR_THLDS_V2, &thresholds));
    MUST(GET(fd, SCTP_PLPMTUD_PROBE_INTERVAL, &probe));
    say("rto %u %u %u", rto.srto_initial, rto.srto_min, rto.srto_max);
    say("retries %u, cookie %u", association.sasoc_asocmaxrxt, association.sasoc_cookie_life);
    say("INIT retries %u, timeout %u", init.sinit_max_attempts, init.sinit_max_init_timeo);
    say("heartbeat %u, SACK delay %u", path.spp_hbinterval, path.spp_sackdelay);
    say("thresholds %u %u %u", thresholds.spt_pathmaxrxt, thresholds.spt_pathpfthld,
        thresholds.spt_pathcpthld);
    say("probe interval %u", probe.spi_interval);
    SHOW(get_value(fd, SCTP_MAX_BURST, 0));
    SHOW(get_value(fd, SCTP_EXPOSE_PF_STATE, 0));
}

CASE(sysctl_defaults)
{
    show_defaults(open4(ONE_TO_ONE));
}

CASE_WITH(sysctl_timers, "rto_initial=500 rto_min=300 rto_max=9000 valid_cookie_life=7000 "
                         "hb_interval=4000 sack_timeout=60 plpmtud_probe_interval=6000")
{
    show_defaults(open4(ONE_TO_ONE));
}

CASE_WITH(sysctl_limits, "association_max_retrans=7 path_max_retrans=3 max_init_retransmits=2 "
                         "pf_retrans=1 ps_retrans=2 max_burst=9 pf_expose=2")
{
    show_defaults(open4(ONE_TO_ONE));
}

CASE_WITH(sysctl_gives_up_early, "rto_min=30 rto_initial=30 max_init_retransmits=1")
{
    struct pair p = wired(ONE_TO_ONE);
    LOSE(CLIENT, INIT);
    SHOW(connect_to(p.client, THERE, SERVER));
    SHOW(wire_count(CLIENT, INIT));
}

static void show_negotiation(void)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    show_offer(CLIENT, INIT);
    SHOW(get_value(p.client, SCTP_ASCONF_SUPPORTED, 0));
    SHOW(get_int(bound(ONE_TO_ONE, "0.0.0.0", OTHER), SCTP_AUTO_ASCONF));
}

CASE_WITH(sysctl_every_extension, EVERY_EXTENSION " default_auto_asconf=1")
{
    show_negotiation();
}

CASE_WITH(sysctl_no_extension, "prsctp_enable=0 ecn_enable=0")
{
    show_negotiation();
}

CASE_WITH(sysctl_asconf_without_auth, "addip_enable=1 addip_noauth_enable=0")
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(listen(p.listener, 1));
    SHOW(connect_to(p.client, THERE, SERVER));
    MUST(set_value(p.listener, SCTP_ASCONF_SUPPORTED, 0, 0));
    SHOW(connect_to(p.client, THERE, SERVER));
    show_offer(CLIENT, INIT);
    show_offer(SERVER, INIT_ACK);
    SHOW(get_value(p.client, SCTP_ASCONF_SUPPORTED, 0));
}

CASE_WITH(sysctl_udp, "udp_port=9900 encap_port=9900")
{
    wired_joined(ONE_TO_ONE);
    SHOW(wire_chunk(CLIENT, INIT, 0).udp_port);
}

CASE_WITH(sysctl_tuning, "sndbuf_policy=1 rcvbuf_policy=1 pf_enable=0 max_autoclose=5 "
                         "rto_alpha_exp_divisor=2 rto_beta_exp_divisor=1")
{
    struct pair p = joined(ONE_TO_MANY);
    SHOW(set_int(p.client, SCTP_AUTOCLOSE, 100));
    SHOW(get_int(p.client, SCTP_AUTOCLOSE));
    SHOW(SEND(p.client, "x", .id = p.client_id));
    show_next(p.server);
}

CASE_WITH(sysctl_internals, "cookie_preserve_enable=0 cookie_hmac_alg=sha1 addr_scope_policy=0 "
                            "rwnd_update_shift=2")
{
    show_status(joined(ONE_TO_ONE).client, 0);
}

/* What a peer at a global address learns of a host that has one address of each scope. */
static void show_scopes(const void *unused)
{
    (void)unused;
    interface_add4("lo:g", "192.0.2.1");
    interface_add4("lo:p", "10.0.0.1");
    interface_add4("lo:l", "169.254.0.1");
    struct pair p = pair_at(ONE_TO_ONE, "192.0.2.1", "192.0.2.1");
    MUST(bindx(p.listener, "10.0.0.1 169.254.0.1 127.0.0.1", SERVER, SCTP_BINDX_ADD_ADDR));
    join(&p);
    show_peer_addresses(p.client, 0);
}

AT_START(add_scopes)
{
    add_row("sysctl_scopes", "default", "", show_scopes, NULL);
    add_row("sysctl_scopes", "none", "addr_scope_policy=0", show_scopes, NULL);
    add_row("sysctl_scopes", "private", "addr_scope_policy=2", show_scopes, NULL);
    add_row("sysctl_scopes", "link", "addr_scope_policy=3", show_scopes, NULL);
}
