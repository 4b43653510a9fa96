#include "dcep.h"

#include <string.h>

enum { TYPE_RELIABLE = 0, TYPE_RETRANSMITS = 1, TYPE_LIFETIME = 2, TYPE_UNORDERED = 0x80 };

static uint16_t get16(const uint8_t *in)
{
    return (uint16_t)(in[0] << 8 | in[1]);
}

static void put16(uint8_t *out, size_t value)
{
    out[0] = (uint8_t)(value >> 8);
    out[1] = (uint8_t)value;
}

/* The length of the character at `text`, or 0 if RFC 3629 does not allow it. */
static size_t character_size(const uint8_t *text, size_t left)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (text[0] < 0x80)
        return 1;
    size_t size = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
    if (text[0] < 0xc0 || text[0] > 0xf4 || size > left)
        return 0;
    uint32_t code = text[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < smallest[size] || code > 0x10ffff || surrogate ? 0 : size;
}

static bool is_utf8(const char *text, size_t size)
{
    for (size_t at = 0; at < size;) {
        size_t step = character_size((const uint8_t *)text + at, size - at);
        if (step == 0)
            return false;
        at += step;
    }
    return true;
}

static bool complete_text(const char **text, size_t *size)
{
    if (!*text) {
        *text = "";
        return *size == 0;
    }
    if (*size == 0)
        *size = strlen(*text);
    return *size <= UINT16_MAX && is_utf8(*text, *size);
}

bool pl_dcep_complete(plait_dc_options *options)
{
    if (options->priority == 0)
        options->priority = PLAIT_DC_PRIORITY_NORMAL;
    if (options->policy == PLAIT_POLICY_RELIABLE)
        options->limit = 0; /* section 5.1: zero when sent, ignored when received */
    else if (options->policy != PLAIT_POLICY_LIFETIME &&
             options->policy != PLAIT_POLICY_RETRANSMITS)
        return false;
    return complete_text(&options->label, &options->label_size) &&
           complete_text(&options->protocol, &options->protocol_size);
}

size_t pl_dcep_open_size(const plait_dc_options *options)
{
    return DCEP_OPEN_HEADER + options->label_size + options->protocol_size;
}

void pl_dcep_write_open(const plait_dc_options *options, uint8_t *out)
{
    static const uint8_t types[] = {[PLAIT_POLICY_RELIABLE] = TYPE_RELIABLE,
                                    [PLAIT_POLICY_LIFETIME] = TYPE_LIFETIME,
                                    [PLAIT_POLICY_RETRANSMITS] = TYPE_RETRANSMITS};
    out[0] = DCEP_OPEN;
    out[1] = (uint8_t)(types[options->policy] | (options->unordered ? TYPE_UNORDERED : 0));
    put16(out + 2, options->priority);
    put16(out + 4, options->limit >> 16);
    put16(out + 6, options->limit);
    put16(out + 8, options->label_size);
    put16(out + 10, options->protocol_size);
    memcpy(out + DCEP_OPEN_HEADER, options->label, options->label_size);
    memcpy(out + DCEP_OPEN_HEADER + options->label_size, options->protocol, options->protocol_size);
}

bool pl_dcep_read_open(const uint8_t *data, size_t size, plait_dc_options *options)
{
    static const plait_policy policies[] = {[TYPE_RELIABLE] = PLAIT_POLICY_RELIABLE,
                                            [TYPE_RETRANSMITS] = PLAIT_POLICY_RETRANSMITS,
                                            [TYPE_LIFETIME] = PLAIT_POLICY_LIFETIME};
    if (size < DCEP_OPEN_HEADER || data[0] != DCEP_OPEN)
        return false;
    unsigned reliability = data[1] & (TYPE_UNORDERED - 1U);
    if (reliability > TYPE_LIFETIME)
        return false;
    *options = (plait_dc_options){
        .struct_size = sizeof *options,
        .unordered = data[1] & TYPE_UNORDERED,
        .policy = policies[reliability],
        .priority = get16(data + 2),
        .limit = (uint32_t)get16(data + 4) << 16 | get16(data + 6),
        .label_size = get16(data + 8),
        .protocol_size = get16(data + 10),
    };
    if (size != pl_dcep_open_size(options))
        return false;
    const char *texts = (const char *)data + DCEP_OPEN_HEADER;
    options->label = options->label_size ? texts : NULL;
    options->protocol = options->protocol_size ? texts + options->label_size : NULL;
    return pl_dcep_complete(options);
}
