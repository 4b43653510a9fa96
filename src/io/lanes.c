/* Steering. Linux takes a device, a mark and a priority reliably only as options of a socket, so
 * each steering in use has a lane: sockets that only send, from the driver's port. */
#include "driver.h"

#include <stdlib.h>
#include <string.h>

/* ---- A lane's sockets --------------------------------------------------------------------- */

static size_t way_to(const plait_address *destination)
{
    return (destination->udp_port ? 0U : 2U) + (destination->family != PLAIT_FAMILY_IPV4);
}

static pl_socket *receiver_of(plait_io *io, size_t way)
{
    static const pl_socket_kind kinds[PL_WAYS] = {PL_UDP, PL_UDP, PL_RAW_IPV4, PL_RAW_IPV6};
    return &io->sockets[kinds[way]];
}

/* Replaces the sender. True also if the driver has no such way. */
static bool open_sender(plait_io *io, pl_lane *lane, size_t way)
{
    const pl_socket *receiver = receiver_of(io, way);
    int domain = way % 2 ? AF_INET6 : AF_INET;
    if (receiver->fd < 0 || (domain == AF_INET6 && receiver->domain == AF_INET))
        return true;
    pl_socket fresh;
    if (!pl_sender_open(&fresh, receiver, domain, &lane->steering))
        return false;
    pl_socket_close(&lane->senders[way]);
    lane->senders[way] = fresh;
    return true;
}

pl_socket *pl_lane_socket(plait_io *io, pl_lane *lane, const plait_address *destination)
{
    size_t way = way_to(destination);
    return lane->senders[way].fd >= 0 ? &lane->senders[way] : receiver_of(io, way);
}

void pl_lane_renew(plait_io *io, pl_lane *lane, const plait_address *destination)
{
    (void)open_sender(io, lane, way_to(destination));
}

void pl_lane_init(pl_lane *lane)
{
    *lane = (pl_lane){.users = 1, .probe = PL_NO_SOCKET};
    for (size_t way = 0; way < PL_WAYS; way++)
        lane->senders[way] = PL_NO_SOCKET;
}

void pl_lane_close(pl_lane *lane)
{
    pl_socket_close(&lane->probe);
    for (size_t way = 0; way < PL_WAYS; way++)
        pl_socket_close(&lane->senders[way]);
}

/* ---- Sharing lanes ------------------------------------------------------------------------ */

static bool same(const plait_io_steering *a, const plait_io_steering *b)
{
    return a->interface == b->interface && a->mark == b->mark && a->priority == b->priority &&
           a->source_preferences == b->source_preferences && a->on_link == b->on_link &&
           a->flow_labels == b->flow_labels && a->ip_options_size == b->ip_options_size &&
           memcmp(a->ip_options, b->ip_options, a->ip_options_size) == 0;
}

static plait_error open_lane(plait_io *io, pl_lane *lane)
{
    bool opened = pl_route_probe_open(&lane->probe, &lane->steering);
    for (size_t way = 0; opened && way < PL_WAYS; way++)
        opened = open_sender(io, lane, way);
    if (opened)
        return PLAIT_OK;
    pl_lane_close(lane);
    return pl_io_error_from_errno();
}

static plait_error take_lane(plait_io *io, const plait_io_steering *steering, pl_lane **taken)
{
    for (pl_lane *lane = &io->plain; lane; lane = lane->next) {
        if (same(&lane->steering, steering)) {
            *taken = pl_lane_hold(lane);
            return PLAIT_OK;
        }
    }
    pl_lane *lane = malloc(sizeof *lane);
    if (!lane)
        return PLAIT_ERR_MEMORY;
    pl_lane_init(lane);
    lane->steering = *steering;
    plait_error error = open_lane(io, lane);
    if (error) {
        free(lane);
        return error;
    }
    lane->next = io->plain.next;
    *taken = io->plain.next = lane;
    return PLAIT_OK;
}

void pl_lane_release(plait_io *io, pl_lane *lane)
{
    if (--lane->users || lane == &io->plain)
        return;
    pl_lane **link = &io->plain.next;
    while (*link != lane)
        link = &(*link)->next;
    *link = lane->next;
    pl_host_forget_routes(&io->host);
    pl_lane_close(lane);
    free(lane);
}

/* ---- Associations with a lane of their own ------------------------------------------------ */

/* Where the association's detour is, or belongs. */
static size_t detour_index(const pl_member *member, plait_assoc assoc)
{
    size_t low = 0;
    size_t high = member->detour_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (member->detours[middle].assoc < assoc)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static pl_detour *find_detour(const pl_member *member, plait_assoc assoc)
{
    size_t i = detour_index(member, assoc);
    return i < member->detour_count && member->detours[i].assoc == assoc ? &member->detours[i]
                                                                         : NULL;
}

pl_lane *pl_member_lane(const pl_member *member, plait_assoc assoc)
{
    const pl_detour *detour = find_detour(member, assoc);
    return detour ? detour->lane : member->lane;
}

static bool is_stale(const pl_member *member, plait_assoc assoc)
{
    void *context;
    return plait_get_context(member->endpoint, assoc, &context) != PLAIT_OK;
}

static bool fit_detours(pl_member *member)
{
    size_t room = 2 * member->detour_count + 4;
    pl_detour *detours = realloc(member->detours, room * sizeof *detours);
    if (!detours)
        return false;
    member->detours = detours;
    member->detour_room = room;
    return true;
}

/* The driver does not see associations end, so it looks for those whenever steering has needed more
 * memory or more sockets. */
void pl_member_sweep(plait_io *io, pl_member *member)
{
    size_t kept = 0;
    for (size_t i = 0; i < member->detour_count; i++) {
        if (is_stale(member, member->detours[i].assoc))
            pl_lane_release(io, member->detours[i].lane);
        else
            member->detours[kept++] = member->detours[i];
    }
    member->detour_count = kept;
    member->sweep_due = false;
    (void)fit_detours(member);
}

/* A new detour starts on the endpoint's lane. NULL without memory. */
static pl_lane **own_lane(pl_member *member, plait_assoc assoc)
{
    pl_detour *detour = find_detour(member, assoc);
    if (detour)
        return &detour->lane;
    if (member->detour_count == member->detour_room) {
        member->sweep_due = true;
        if (!fit_detours(member))
            return NULL;
    }
    size_t index = detour_index(member, assoc);
    detour = &member->detours[index];
    memmove(detour + 1, detour, (member->detour_count++ - index) * sizeof *detour);
    *detour = (pl_detour){assoc, pl_lane_hold(member->lane)};
    return &detour->lane;
}

void pl_member_release_lanes(plait_io *io, pl_member *member)
{
    for (size_t i = 0; i < member->detour_count; i++)
        pl_lane_release(io, member->detours[i].lane);
    free(member->detours);
    pl_lane_release(io, member->lane);
}

plait_error plait_io_steer(plait_io *io, plait_endpoint *endpoint, plait_assoc assoc,
                           const plait_io_steering *steering)
{
    pl_member *member = pl_io_member(io, endpoint);
    plait_io_steering wanted;
    pl_io_import(&wanted, sizeof wanted, steering);
    if (!member || wanted.ip_options_size > sizeof wanted.ip_options ||
        (unsigned)wanted.flow_labels > PLAIT_IO_LABELS_OFF)
        return PLAIT_ERR_ARGUMENT;
    if (assoc != PLAIT_ENDPOINT && is_stale(member, assoc))
        return PLAIT_ERR_STALE;
    pl_lane *lane;
    plait_error error = take_lane(io, &wanted, &lane);
    member->sweep_due |= error || lane->users == 1;
    if (error)
        return error;
    pl_lane **place = assoc == PLAIT_ENDPOINT ? &member->lane : own_lane(member, assoc);
    pl_lane_release(io, place ? *place : lane);
    if (!place)
        return PLAIT_ERR_MEMORY;
    *place = lane;
    return PLAIT_OK;
}
