/* Options and notifications about the peer's addresses. */
#include "wire.h"

static int set_path(int fd, const char *host, struct sctp_paddrparams value)
{
    if (host)
        value.spp_address = stored(host, SERVER);
    return setsockopt(fd, SOL_SCTP, SCTP_PEER_ADDR_PARAMS, &value, sizeof value);
}

#define SET_PATH(fd, host, ...) set_path(fd, host, (struct sctp_paddrparams){__VA_ARGS__})

static void show_path(int fd, const char *host)
{
    struct sctp_paddrparams value = {.spp_address = stored(host, SERVER)};
    MUST(GET(fd, SCTP_PEER_ADDR_PARAMS, &value));
    say("%s: heartbeat %u, retries %u, mtu %u, SACK delay %u, flags %#x, label %#x, dscp %#x", host,
        value.spp_hbinterval, value.spp_pathmaxrxt, value.spp_pathmtu, value.spp_sackdelay,
        value.spp_flags, value.spp_ipv6_flowlabel, value.spp_dscp);
}

static struct chunk data_sent(int fd, size_t size)
{
    wait_acknowledged(fd, 0);
    wire_forget();
    MUST(send(fd, pattern, size, 0));
    return wire_chunk(CLIENT, DATA, 0);
}

CASE(path_parameter_errors)
{
    int fd = joined(ONE_TO_ONE).client;
    SHOW(SET_PATH(fd, NULL, .spp_flags = SPP_HB));
    SHOW(SET_PATH(fd, NULL, .spp_flags = SPP_PMTUD));
    SHOW(SET_PATH(fd, NULL, .spp_flags = SPP_SACKDELAY));
    SHOW(SET_PATH(fd, NULL, .spp_sackdelay = 501));
    SHOW(SET_PATH(fd, NULL, .spp_pathmtu = 511));
    SHOW(SET_PATH(fd, "127.0.0.2", .spp_pathmaxrxt = 1));
    SHOW(SET_PATH(fd, "0.0.0.0", .spp_pathmaxrxt = 1));
    SHOW(SET_PATH(fd, NULL, .spp_hbinterval = 77, .spp_pathmtu = 777, .spp_sackdelay = 77));
    show_path(fd, LOOPBACK);
    SHOW(GET(fd, SCTP_GET_PEER_ADDR_INFO, &(struct sctp_paddrinfo){0, stored("127.0.0.2", 1)}));
}

CASE(path_parameters_of_one_address)
{
    struct pair p = wired_twice();
    join_twice(&p);
    SHOW(SET_PATH(p.client, THERE_B, .spp_hbinterval = 9000, .spp_pathmaxrxt = 2,
                  .spp_pathmtu = 1000, .spp_sackdelay = 50,
                  .spp_flags = SPP_HB_ENABLE | SPP_PMTUD_DISABLE | SPP_SACKDELAY_ENABLE));
    show_path(p.client, THERE);
    show_path(p.client, THERE_B);
    SHOW(status_of(p.client, 0).sstat_fragmentation_point);
    SHOW(SET(p.client, SCTP_ASSOCINFO, sctp_assocparams, .sasoc_asocmaxrxt = 8));
    SHOW(SET(p.client, SCTP_ASSOCINFO, sctp_assocparams, .sasoc_asocmaxrxt = 7));
}

CASE(path_heartbeats)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, 100);
    MUST(SET_PATH(p.client, NULL, .spp_flags = SPP_HB_ENABLE, .spp_hbinterval = 50));
    join(&p);
    SHOW(wire_chunk(CLIENT, HEARTBEAT, 2).type);
    SHOW(SET_PATH(p.client, THERE, .spp_flags = SPP_HB_DISABLE));
    wire_forget();
    sleep_ms(400);
    SHOW(wire_count(CLIENT, HEARTBEAT));
    SHOW(SET_PATH(p.client, THERE, .spp_flags = SPP_HB_DEMAND));
    SHOW(wire_count(CLIENT, HEARTBEAT));
    SHOW(SET_PATH(p.client, THERE, .spp_flags = SPP_HB_ENABLE | SPP_HB_TIME_IS_ZERO));
    show_path(p.client, THERE);
    SHOW(wire_chunk(CLIENT, HEARTBEAT, 3).type);
}

CASE(path_mtu)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    SHOW(data_sent(p.client, 3000).dont_fragment);
    SHOW(SET_PATH(p.client, NULL, .spp_flags = SPP_PMTUD_DISABLE, .spp_pathmtu = 1000));
    SHOW(path_of(p.client, THERE, SERVER).spinfo_mtu);
    SHOW(data_sent(p.client, 3000).length);
    SHOW(SET_PATH(p.client, NULL, .spp_flags = SPP_PMTUD_ENABLE));
    SHOW(data_sent(p.client, 3000).length);
}

CASE(path_mtu_of_loopback)
{
    interface_up("lo", 65536);
    struct pair p = joined(ONE_TO_ONE);
    SHOW(status_of(p.client, 0).sstat_fragmentation_point);
    SHOW(path_of(p.client, LOOPBACK, SERVER).spinfo_mtu);
}

/* Whether one message to that address is acknowledged well before a delayed SACK would be due. */
static bool acknowledged_at_once(const struct pair *p, const char *host)
{
    MUST(SEND(p->client, "x", .to = at(host, SERVER), .flags = SCTP_ADDR_OVER));
    settle();
    bool at_once = status_of(p->client, 0).sstat_unackdata == 0;
    wait_acknowledged(p->client, 0);
    return at_once;
}

CASE(path_sack_delay)
{
    struct pair p = wired_twice();
    join_twice(&p);
    set_rto(p.client, 3000);
    acknowledged_at_once(&p, THERE);
    acknowledged_at_once(&p, THERE_B);
    MUST(SET(p.server, SCTP_PEER_ADDR_PARAMS, sctp_paddrparams,
             .spp_address = stored(THERE_B, CLIENT), .spp_sackdelay = 500,
             .spp_flags = SPP_SACKDELAY_ENABLE));
    SHOW(acknowledged_at_once(&p, THERE));
    SHOW(acknowledged_at_once(&p, THERE_B));
}

CASE(path_of_loopback_carries_large_packets)
{
    interface_up("lo", 65536);
    struct pair p = joined(ONE_TO_ONE);
    MUST(set_int(p.client, SCTP_DISABLE_FRAGMENTS, 1));
    SHOW(send(p.client, pattern, 60000, 0));
    show_next(p.server);
}

CASE(path_dscp)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    SHOW(data_sent(p.client, 1).tos);
    SHOW(SET_PATH(p.client, THERE, .spp_flags = SPP_DSCP, .spp_dscp = 0xbb));
    show_path(p.client, THERE);
    SHOW(data_sent(p.client, 1).tos);
}

CASE(path_flow_label)
{
    wire_start();
    struct pair p = pair_at(ONE_TO_ONE, HERE6, THERE6);
    SHOW(SET_PATH(p.client, NULL, .spp_flags = SPP_IPV6_FLOWLABEL | SPP_DSCP,
                  .spp_ipv6_flowlabel = 0x12345, .spp_dscp = 0x28));
    join(&p);
    show_path(p.client, THERE6);
    SHOW(data_sent(p.client, 1).flow_label);
    SHOW(data_sent(p.client, 1).tos);
    SHOW(data_sent(p.client, 3000).length);
}

CASE(path_probing)
{
    struct pair p = wired(ONE_TO_ONE);
    SHOW(SET(p.client, SCTP_PLPMTUD_PROBE_INTERVAL, sctp_probeinterval, .spi_interval = 4999));
    SHOW(SET(p.client, SCTP_PLPMTUD_PROBE_INTERVAL, sctp_probeinterval, .spi_interval = 5000));
    join(&p);
    SHOW(wire_chunk(CLIENT, PAD, 0).type);
    SHOW(wire_count(SERVER, PAD));
}

CASE_WITH(path_over_udp, "udp_port=9899")
{
    struct pair p = wired(ONE_TO_ONE);
    struct sctp_udpencaps value = {.sue_address = stored(THERE, CLIENT)};
    SHOW(SET(p.client, SCTP_REMOTE_UDP_ENCAPS_PORT, sctp_udpencaps, .sue_port = htons(9899)));
    join(&p);
    SHOW(wire_chunk(CLIENT, INIT, 0).udp_port);
    SHOW(wire_chunk(SERVER, COOKIE_ACK, 0).udp_port);
    SHOW(GET(p.server, SCTP_REMOTE_UDP_ENCAPS_PORT, &value));
    SHOW(ntohs(value.sue_port));
    SHOW(data_sent(p.client, 3000).length);
    show_next(p.server);
    wait_acknowledged(p.client, 0); /* or a late SACK would bring the port back */
    SHOW(SET(p.client, SCTP_REMOTE_UDP_ENCAPS_PORT, sctp_udpencaps, 0, stored(THERE, SERVER), 0));
    SHOW(data_sent(p.client, 1).udp_port);
    show_next(p.server);
}

CASE(primary_address)
{
    struct pair p = wired_twice();
    struct sctp_prim primary = {0};
    join_twice(&p);
    set_rto(p.client, 3000);
    subscribe(p.client, SCTP_PEER_ADDR_CHANGE);
    SHOW(data_sent(p.client, 1).network);
    SHOW(SET(p.client, SCTP_PRIMARY_ADDR, sctp_prim, 0, stored("10.0.1.9", SERVER)));
    SHOW(SET(p.client, SCTP_PRIMARY_ADDR, sctp_prim, 0, stored(THERE_B, OTHER)));
    SHOW(SET(p.client, SCTP_PRIMARY_ADDR, sctp_prim, 0, stored(THERE_B, SERVER)));
    SHOW(GET(p.client, SCTP_PRIMARY_ADDR, &primary));
    say("%s", address_text(&primary.ssp_addr));
    show_names(p.client);
    SHOW(data_sent(p.client, 1).network);
    show_queued(p.client);
}

CASE(address_confirmed)
{
    struct pair p = wired_twice();
    subscribe(p.client, SCTP_PEER_ADDR_CHANGE);
    MUST(SET(p.client, SCTP_PEER_ADDR_THLDS, sctp_paddrthlds, .spt_pathmaxrxt = 100));
    LOSE(CLIENT, HEARTBEAT, NETWORK_B);
    join(&p);
    SHOW(path_of(p.client, THERE_B, SERVER).spinfo_state);
    wire_mend();
    show_next(p.client);
    SHOW(path_of(p.client, THERE_B, SERVER).spinfo_state);
}

static struct pair failing_over(struct sctp_paddrthlds_v2 thresholds, unsigned expose)
{
    struct pair p = wired_twice();
    MUST(SET_PATH(p.client, NULL, .spp_flags = SPP_HB_ENABLE, .spp_hbinterval = 100));
    MUST(set_value(p.client, SCTP_EXPOSE_PF_STATE, 0, expose));
    /* A late answer must not cast doubt on the path that works. */
    MUST(SET(p.client, SCTP_PEER_ADDR_THLDS, sctp_paddrthlds, .spt_pathmaxrxt = 100,
             .spt_pathpfthld = 100));
    MUST(SET(p.client, SCTP_ASSOCINFO, sctp_assocparams, .sasoc_asocmaxrxt = 100));
    join_twice(&p);
    thresholds.spt_address = stored(THERE, SERVER);
    SHOW(setsockopt(p.client, SOL_SCTP, SCTP_PEER_ADDR_THLDS_V2, &thresholds, sizeof thresholds));
    subscribe(p.client, SCTP_PEER_ADDR_CHANGE);
    LOSE(CLIENT, ANY_CHUNK, NETWORK_A);
    MUST(send_text(p.client, "fails over"));
    wait_for(p.server, POLLIN);
    return p;
}

#define THRESHOLDS(failed, suspect, switched)                                                      \
    (struct sctp_paddrthlds_v2)                                                                    \
    {                                                                                              \
        0, {0}, failed, suspect, switched                                                          \
    }

CASE(address_fails_and_recovers)
{
    struct pair p = failing_over(THRESHOLDS(1, 5, 0xffff), 0);
    show_next(p.client);
    SHOW(path_of(p.client, THERE, SERVER).spinfo_state);
    SHOW(data_sent(p.client, 1).network);
    wire_mend();
    show_next(p.client);
    SHOW(data_sent(p.client, 1).network);
}

CASE(address_potentially_failed_exposed)
{
    struct pair p = failing_over(THRESHOLDS(100, 0, 0xffff), 2);
    show_next(p.client);
    SHOW(path_of(p.client, THERE, SERVER).spinfo_state);
    SHOW(data_sent(p.client, 1).network);
    wire_mend();
    show_next(p.client);
    SHOW(set_value(p.client, SCTP_EXPOSE_PF_STATE, 0, 3));
}

CASE(address_potentially_failed_hidden)
{
    struct pair p = failing_over(THRESHOLDS(100, 0, 0xffff), 1);
    SHOW(
        GET(p.client, SCTP_GET_PEER_ADDR_INFO, &(struct sctp_paddrinfo){0, stored(THERE, SERVER)}));
    show_queued(p.client);
}

CASE(address_switchover_threshold)
{
    struct pair p = failing_over(THRESHOLDS(100, 0, 0), 0);
    show_next(p.client);
    struct sctp_status status = status_of(p.client, 0);
    say("primary %s", address_text(&status.sstat_primary.spinfo_address));
    SHOW(SET(p.client, SCTP_PEER_ADDR_THLDS_V2, sctp_paddrthlds_v2, 0, {0}, 5, 3, 2));
}
