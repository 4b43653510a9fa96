/* Which endpoints a turn visits. `members` begins with those that rest, as a heap by deadline, and
 * ends with those that are awake. */
#include "driver.h"

#include <stdlib.h>

static void put(plait_io *io, size_t slot, pl_member *member)
{
    io->members[slot] = member;
    member->slot = slot;
}

static void swap(plait_io *io, size_t a, size_t b)
{
    pl_member *first = io->members[a];
    put(io, a, io->members[b]);
    put(io, b, first);
}

static bool is_due_before(const plait_io *io, size_t a, size_t b)
{
    return a < io->resting && io->members[a]->rests_until < io->members[b]->rests_until;
}

static void sift(plait_io *io, size_t slot)
{
    for (; slot > 0 && is_due_before(io, slot, (slot - 1) / 2); slot = (slot - 1) / 2)
        swap(io, slot, (slot - 1) / 2);
    for (size_t child; (child = 2 * slot + 1) < io->resting; slot = child) {
        child += is_due_before(io, child + 1, child);
        if (!is_due_before(io, child, slot))
            return;
        swap(io, slot, child);
    }
}

void pl_member_wake(pl_member *member)
{
    plait_io *io = member->io;
    size_t slot = member->slot;
    if (slot >= io->resting)
        return;
    swap(io, slot, --io->resting);
    if (slot < io->resting)
        sift(io, slot);
}

plait_time pl_io_end_of_rest(const plait_io *io)
{
    return io->resting ? io->members[0]->rests_until : PLAIT_NEVER;
}

bool pl_io_add_member(plait_io *io, pl_member *member)
{
    pl_member **members = realloc(io->members, (io->member_count + 1) * sizeof(pl_member *));
    if (!members)
        return false;
    io->members = members;
    put(io, io->member_count++, member);
    return true;
}

void pl_io_remove_member(plait_io *io, pl_member *member)
{
    pl_member_wake(member);
    swap(io, member->slot, --io->member_count);
}

void plait_io_rest(plait_io *io, plait_endpoint *endpoint)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member || member->slot < io->resting)
        return;
    member->rests_until = plait_deadline(endpoint);
    if (member->rests_until <= io->now)
        return;
    swap(io, member->slot, io->resting++);
    sift(io, member->slot);
}

void plait_io_wake(plait_io *io, plait_endpoint *endpoint)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member || member->slot >= io->resting)
        return;
    pl_member_wake(member);
    /* Its clock stood still. Timers that are due wait for the turn, and for its packets. */
    io->now = plait_io_now();
    if (member->rests_until > io->now)
        plait_advance(endpoint, io->now);
}

size_t plait_io_list_awake(const plait_io *io, void **contexts, size_t capacity)
{
    size_t count = io ? io->member_count - io->resting : 0;
    for (size_t i = 0; contexts && i < count && i < capacity; i++)
        contexts[i] = io->members[io->resting + i]->context;
    return count;
}
