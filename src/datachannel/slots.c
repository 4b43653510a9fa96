/* Channels by id, in a table whose pages appear on first use. */
#include "internal.h"

/* Browsers have long refused higher ids, so the rotation stays below this while it can. */
enum { COMMON_IDS = 1024 };

static unsigned own_parity(const plait_dc *dc)
{
    return dc->config.role == PLAIT_DC_SERVER; /* RFC 8832 section 6 */
}

bool pl_dc_is_own_id(const plait_dc *dc, uint16_t id)
{
    return id % 2U == own_parity(dc);
}

channel *pl_dc_find_slot(const plait_dc *dc, uint16_t id)
{
    const page *home = dc->pages[id / PAGE_SLOTS];
    return home ? home->slots[id % PAGE_SLOTS] : NULL;
}

static page *claim_page(plait_dc *dc, uint16_t id)
{
    page **home = &dc->pages[id / PAGE_SLOTS];
    if (!*home && (*home = pl_dc_allocate(dc, sizeof **home)))
        **home = (page){0};
    return *home;
}

channel *pl_dc_claim_slot(plait_dc *dc, uint16_t id)
{
    channel *ch = pl_dc_find_slot(dc, id);
    if (ch || !(ch = pl_dc_allocate(dc, sizeof *ch)))
        return ch;
    page *home = claim_page(dc, id);
    if (!home) {
        pl_dc_release(dc, ch, sizeof *ch);
        return NULL;
    }
    *ch = (channel){.id = id};
    home->slots[id % PAGE_SLOTS] = ch;
    home->used++;
    dc->own_slots += pl_dc_is_own_id(dc, id);
    return ch;
}

void pl_dc_free_slot(plait_dc *dc, channel *ch)
{
    page **home = &dc->pages[ch->id / PAGE_SLOTS];
    (*home)->slots[ch->id % PAGE_SLOTS] = NULL;
    if (--(*home)->used == 0) {
        pl_dc_release(dc, *home, sizeof **home);
        *home = NULL;
    }
    dc->own_slots -= pl_dc_is_own_id(dc, ch->id);
    pl_dc_drop_unfinished(dc, ch);
    pl_dc_release(dc, ch, sizeof *ch);
}

void pl_dc_tidy_slot(plait_dc *dc, channel *ch)
{
    bool assembling = ch->unfinished[0].data || ch->unfinished[1].data;
    if (ch->phase == PHASE_UNUSED && !ch->resetting && !assembling)
        pl_dc_free_slot(dc, ch);
}

void pl_dc_each_slot(plait_dc *dc, void (*visit)(plait_dc *dc, channel *ch))
{
    for (size_t i = 0; i < PAGE_COUNT; i++) {
        for (size_t j = 0; dc->pages[i] && j < PAGE_SLOTS; j++) {
            if (dc->pages[i]->slots[j])
                visit(dc, dc->pages[i]->slots[j]);
        }
    }
}

bool pl_dc_pick_id(const plait_dc *dc, uint16_t *id)
{
    bool crowded = dc->own_slots >= COMMON_IDS / 2;
    uint32_t end = crowded || dc->streams < COMMON_IDS ? dc->streams : COMMON_IDS;
    uint32_t candidate = dc->next_id;
    for (uint32_t tried = own_parity(dc); tried < end; tried += 2, candidate += 2) {
        if (candidate >= end)
            candidate = own_parity(dc);
        *id = (uint16_t)candidate;
        if (!pl_dc_find_slot(dc, *id))
            return true;
    }
    return false;
}
