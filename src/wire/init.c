#include "wire/init.h"

#include "util/address.h"

void pl_init_clear(struct init *init)
{
    memset(init, 0, offsetof(struct init, unknown));
}

static void read_extensions(struct init *init, struct span types)
{
    uint8_t set[TYPE_SET_SIZE] = {0};
    for (size_t i = 0; i < types.size; i++)
        type_set_put(set, types.data[i], true);
    if (type_set_has(set, CHUNK_ASCONF) && type_set_has(set, CHUNK_ASCONF_ACK))
        init->extensions |= PLAIT_EXT_ASCONF;
    if (type_set_has(set, CHUNK_RECONFIG))
        init->extensions |= PLAIT_EXT_RECONFIG;
    if (type_set_has(set, CHUNK_FORWARD_TSN))
        init->lists_forward_tsn = true;
    if (type_set_has(set, CHUNK_IDATA))
        init->extensions |= PLAIT_EXT_INTERLEAVING;
    init->skips_interleaved |= type_set_has(set, CHUNK_IFORWARD_TSN);
}

static void read_families(struct init *init, struct span types)
{
    for (size_t i = 0; i + 2 <= types.size; i += 2) {
        if (load16(types.data + i) == PARAM_IPV4)
            init->families |= FAMILY_BIT_IPV4;
        if (load16(types.data + i) == PARAM_IPV6)
            init->families |= FAMILY_BIT_IPV6;
    }
}

static bool read_listed_address(struct init *init, const struct tlv *param)
{
    plait_address address;
    if (!pl_read_address(param, &address))
        return false;
    size_t count = init->address_count;
    if (count < MAX_ADDRESSES && pl_address_index(init->addresses, count, &address) == count)
        init->addresses[init->address_count++] = address;
    return true;
}

static bool read_primary(struct init *init, struct span value)
{
    if (value.size < 4)
        return false;
    struct span rest = span_from(value, 4);
    struct tlv param;
    return tlv_next(&rest, &param) && pl_read_address(&param, &init->primary);
}

static bool read_u32(struct span value, uint32_t *out)
{
    if (value.size == 4)
        *out = load32(value.data);
    return value.size == 4;
}

static bool read_zero_checksum(struct init *init, struct span value)
{
    /* RFC 9653 section 5.1: a method that we lack is as if absent. */
    if (value.size == 4 && load32(value.data) == ERROR_DETECTION_DTLS)
        init->extensions |= PLAIT_EXT_ZERO_CHECKSUM;
    return true;
}

enum verdict { PARAM_READ, PARAM_BAD, PARAM_UNKNOWN };

static enum verdict verdict_of(bool sound)
{
    return sound ? PARAM_READ : PARAM_BAD;
}

static enum verdict read_param(struct init *init, const struct tlv *param)
{
    switch (param->type) {
    case PARAM_IPV4:
    case PARAM_IPV6:
        return verdict_of(read_listed_address(init, param));
    case PARAM_COOKIE_PRESERVATIVE:
        return verdict_of(read_u32(param->value, &init->preservative_ms));
    case PARAM_ADAPTATION:
        init->has_adaptation = true;
        return verdict_of(read_u32(param->value, &init->adaptation));
    case PARAM_SET_PRIMARY:
        return verdict_of(read_primary(init, param->value));
    case PARAM_ZERO_CHECKSUM:
        return verdict_of(read_zero_checksum(init, param->value));
    case PARAM_CHUNKS:
        init->chunks = param->value;
        return verdict_of(param->value.size <= MAX_AUTH_CHUNKS);
    case PARAM_HMACS:
        init->hmacs = param->value;
        return verdict_of(param->value.size <= MAX_HMACS_SIZE && param->value.size % 2 == 0);
    case PARAM_RANDOM:
        init->random = param->value;
        return PARAM_READ;
    case PARAM_COOKIE:
        init->cookie = param->value;
        return PARAM_READ;
    case PARAM_HOST_NAME:
        init->host_name = tlv_whole(param);
        return PARAM_READ;
    case PARAM_ADDRESS_TYPES:
        read_families(init, param->value);
        return PARAM_READ;
    case PARAM_EXTENSIONS:
        read_extensions(init, param->value);
        return PARAM_READ;
    case PARAM_ECN:
        init->extensions |= PLAIT_EXT_ECN;
        return PARAM_READ;
    case PARAM_FORWARD_TSN:
        init->extensions |= PLAIT_EXT_PARTIAL_RELIABILITY;
        return PARAM_READ;
    case PARAM_FLOW_LIMITS_SUPPORTED:
        init->extensions |= PLAIT_EXT_FLOW_LIMITS;
        return PARAM_READ;
    case PARAM_UNRECOGNIZED:
    case PARAM_PADDING:
    case PARAM_ADD_ADDRESS: /* RFC 5061 section 4.2: out of place, and ignored */
    case PARAM_DELETE_ADDRESS:
    case PARAM_ERROR_INDICATION:
    case PARAM_SUCCESS_INDICATION:
        return PARAM_READ;
    default:
        return PARAM_UNKNOWN;
    }
}

/* RFC 9260 section 3.2.1: a COOKIE ECHO is due even if an unknown parameter ended the reading. */
static void find_late_cookie(struct init *init, struct span rest)
{
    struct tlv param;
    if (!init->cookie.data && pl_find_cause(rest, PARAM_COOKIE, &param))
        init->cookie = param.value;
}

static bool read_params(struct init *init, struct span rest)
{
    struct tlv param;
    while (tlv_next(&rest, &param)) {
        enum verdict verdict = read_param(init, &param);
        if (verdict == PARAM_BAD)
            return false;
        if (verdict == PARAM_READ)
            continue;
        if ((param.type & UNKNOWN_REPORT) && init->unknown_count < MAX_UNKNOWN_PARAMS)
            init->unknown[init->unknown_count++] = tlv_whole(&param);
        if (!(param.type & UNKNOWN_SKIP)) {
            find_late_cookie(init, rest);
            return true;
        }
    }
    return rest.size == 0;
}

/* Linux numbers the fragments of an I-DATA message one too low, in both directions. It also offers
 * partial reliability by its parameter alone, though it takes I-FORWARD-TSN; that gives it away. */
static void recognise_linux(struct init *init)
{
    const uint32_t both = PLAIT_EXT_INTERLEAVING | PLAIT_EXT_PARTIAL_RELIABILITY;
    init->fsn_from_zero =
        (init->extensions & both) == both && !init->lists_forward_tsn && !init->skips_interleaved;
    init->skips_interleaved |= init->fsn_from_zero;
    if (init->lists_forward_tsn)
        init->extensions |= PLAIT_EXT_PARTIAL_RELIABILITY;
}

bool pl_init_read(struct span value, struct init *init)
{
    pl_init_clear(init);
    if (value.size < INIT_FIXED_SIZE)
        return false;
    init->tag = load32(value.data);
    init->window = load32(value.data + 4);
    init->streams_out = load16(value.data + 8);
    init->streams_in = load16(value.data + 10);
    init->tsn = load32(value.data + 12);
    bool sound = read_params(init, span_from(value, INIT_FIXED_SIZE));
    recognise_linux(init);
    /* RFC 4895 section 3: CHUNKS alone may be left out. */
    if (init->random.data && init->hmacs.data)
        init->extensions |= PLAIT_EXT_AUTH;
    return sound;
}

static void write_extensions(struct writer *writer, const struct init *init)
{
    static const struct {
        uint32_t extension;
        uint8_t type;
    } chunks[] = {
        {PLAIT_EXT_AUTH, CHUNK_AUTH},          {PLAIT_EXT_ASCONF, CHUNK_ASCONF},
        {PLAIT_EXT_ASCONF, CHUNK_ASCONF_ACK},  {PLAIT_EXT_RECONFIG, CHUNK_RECONFIG},
        {PLAIT_EXT_INTERLEAVING, CHUNK_IDATA},
    };
    uint8_t types[COUNT_OF(chunks) + 2];
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(chunks); i++) {
        if (init->extensions & chunks[i].extension)
            types[count++] = chunks[i].type;
    }
    if ((init->extensions & PLAIT_EXT_PARTIAL_RELIABILITY) && !init->fsn_from_zero)
        types[count++] = CHUNK_FORWARD_TSN;
    if (init->skips_interleaved && !init->fsn_from_zero)
        types[count++] = CHUNK_IFORWARD_TSN;
    if (count)
        pl_put_tlv(writer, PARAM_EXTENSIONS, (struct span){types, count});
}

static void write_addresses(struct writer *writer, const struct init *init)
{
    for (size_t i = 0; i < init->address_count; i++)
        pl_put_address(writer, &init->addresses[i]);
    if (init->families) {
        size_t mark = pl_tlv_open(writer, PARAM_ADDRESS_TYPES);
        if (init->families & FAMILY_BIT_IPV4)
            pl_put16(writer, PARAM_IPV4);
        if (init->families & FAMILY_BIT_IPV6)
            pl_put16(writer, PARAM_IPV6);
        pl_tlv_close(writer, mark);
    }
    if (address_is_ip(&init->primary)) {
        size_t mark = pl_tlv_open(writer, PARAM_SET_PRIMARY);
        pl_put32(writer, 0);
        pl_put_address(writer, &init->primary);
        pl_tlv_close(writer, mark);
    }
}

static void write_auth(struct writer *writer, const struct init *init)
{
    pl_put_tlv(writer, PARAM_RANDOM, init->random);
    if (init->chunks.data)
        pl_put_tlv(writer, PARAM_CHUNKS, init->chunks);
    pl_put_tlv(writer, PARAM_HMACS, init->hmacs);
}

void pl_init_write(struct writer *writer, const struct init *init)
{
    pl_put32(writer, init->tag);
    pl_put32(writer, init->window);
    pl_put16(writer, init->streams_out);
    pl_put16(writer, init->streams_in);
    pl_put32(writer, init->tsn);
    write_addresses(writer, init);
    if (init->has_adaptation)
        pl_put_tlv32(writer, PARAM_ADAPTATION, init->adaptation);
    if (init->extensions & PLAIT_EXT_ECN)
        pl_put_tlv(writer, PARAM_ECN, NO_BYTES);
    if (init->extensions & PLAIT_EXT_PARTIAL_RELIABILITY)
        pl_put_tlv(writer, PARAM_FORWARD_TSN, NO_BYTES);
    if (init->extensions & PLAIT_EXT_ZERO_CHECKSUM)
        pl_put_tlv32(writer, PARAM_ZERO_CHECKSUM, ERROR_DETECTION_DTLS);
    if (init->extensions & PLAIT_EXT_FLOW_LIMITS)
        pl_put_tlv(writer, PARAM_FLOW_LIMITS_SUPPORTED, NO_BYTES);
    write_extensions(writer, init);
    if (init->extensions & PLAIT_EXT_AUTH)
        write_auth(writer, init);
}
