/* The checksum, the reader and the writer. */
#include "unit.h"
#include "wire/crc.h"
#include "wire/packet.h"

/* The definition itself, a bit at a time (RFC 9260 appendix A). */
static uint32_t bitwise_crc(struct span bytes)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < bytes.size; i++) {
        crc ^= bytes.data[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0x82F63B78U : 0);
    }
    return crc;
}

static void both_crcs_match_the_definition_at_every_size(void **state)
{
    (void)state;
    uint8_t bytes[600];
    uint64_t seed = 4;
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)draw(&seed, 256);
    assert_int_equal(~bitwise_crc((struct span){(const uint8_t *)"123456789", 9}), 0xE3069283);
    for (size_t size = 0; size + 3 < sizeof bytes; size++) {
        struct span part = {bytes + size % 4, size};
        assert_int_equal(pl_crc32c(UINT32_MAX, part), bitwise_crc(part));
        assert_int_equal(pl_crc32c_portable(UINT32_MAX, part), bitwise_crc(part));
    }
}

static void each_lane_matches_the_definition_at_every_size(void **state)
{
    (void)state;
    enum { STRIDE = 203 };
    uint8_t bytes[CRC_LANES * STRIDE];
    uint64_t seed = 5;
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)draw(&seed, 256);
    for (size_t size = 0; size < STRIDE; size++) {
        uint32_t crcs[CRC_LANES];
        for (size_t lane = 0; lane < CRC_LANES; lane++)
            crcs[lane] = bitwise_crc((struct span){bytes + lane * STRIDE, 1});
        pl_crc32c_lanes(crcs, (struct span){bytes + 1, size}, STRIDE);
        for (size_t lane = 0; lane < CRC_LANES; lane++)
            assert_int_equal(crcs[lane],
                             bitwise_crc((struct span){bytes + lane * STRIDE, size + 1}));
    }
}

static void a_run_is_vouched_for_up_to_its_first_damaged_packet(void **state)
{
    (void)state;
    enum { SIZE = 100 };
    uint8_t run[(CRC_LANES + 1) * SIZE + 20] = {0};
    struct span whole = {run, sizeof run};
    struct header_crc last = {{0}, 0};
    for (size_t at = 0; at < sizeof run; at += SIZE)
        header_write(run + at, (struct header){5001, 5002, (uint32_t)at / (2 * SIZE)});
    pl_checksum_seal_run(run, sizeof run, SIZE);
    for (size_t at = 0; at < sizeof run; at += SIZE)
        assert_true(pl_checksum_ok(span_cut(span_from(whole, at), SIZE)));
    for (size_t at = 0; at < sizeof run; at++) {
        run[at] ^= 1;
        assert_int_equal(pl_checksum_vouch(&last, whole, SIZE), MIN(at / SIZE, CRC_LANES));
        run[at] ^= 1;
    }
}

static void any_flipped_bit_fails_the_checksum_whatever_came_before(void **state)
{
    (void)state;
    uint8_t packet[40] = {0};
    struct span whole = {packet, sizeof packet};
    struct header_crc last = {{0}, 0};
    header_write(packet, (struct header){5001, 5002, 0x01020304});
    pl_checksum_seal(packet, sizeof packet);
    for (size_t bit = 0; bit < 8 * sizeof packet; bit++) {
        assert_true(pl_checksum_ok_after(&last, whole));
        packet[bit / 8] ^= (uint8_t)(1U << bit % 8);
        assert_false(pl_checksum_ok_after(&last, whole));
        packet[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
}

static void a_length_counts_inner_padding_but_not_the_last(void **state)
{
    (void)state;
    static const uint8_t expected[] = {9, 0, 0, 17, 0, 1, 0,   5, 'a', 0,
                                       0, 0, 0, 2,  0, 5, 'b', 0, 0,   0};
    uint8_t buffer[32];
    memset(buffer, 0xFF, sizeof buffer);
    struct writer writer = writer_on(buffer, sizeof buffer);
    size_t mark = pl_chunk_open(&writer, CHUNK_ERROR, 0);
    pl_put_tlv(&writer, 1, (struct span){(const uint8_t *)"a", 1});
    pl_put_tlv(&writer, 2, (struct span){(const uint8_t *)"b", 1});
    pl_tlv_close(&writer, mark);
    assert_int_equal(writer_span(&writer).size, sizeof expected);
    assert_memory_equal(buffer, expected, sizeof expected);
}

static void the_writer_stops_at_its_end(void **state)
{
    (void)state;
    uint8_t buffer[12] = {0};
    struct writer writer = writer_on(buffer, 8);
    pl_put_tlv(&writer, 1, (struct span){(const uint8_t *)"12345", 5});
    pl_put_zeros(&writer, 1);
    assert_true(writer.overflow);
    assert_int_equal(load64(buffer + 4), 0);
}

static void the_reader_refuses_lengths_that_do_not_fit(void **state)
{
    (void)state;
    uint8_t item[8] = {0};
    for (uint16_t length = 0; length < 12; length++) {
        struct span rest = {item, sizeof item};
        struct tlv tlv;
        store16(item + 2, length);
        bool sound = length >= 4 && length <= 8;
        assert_int_equal(tlv_next(&rest, &tlv), sound);
        assert_int_equal(rest.size, sound ? 8 - padded(length) : 8);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_crcs_match_the_definition_at_every_size),
        cmocka_unit_test(each_lane_matches_the_definition_at_every_size),
        cmocka_unit_test(a_run_is_vouched_for_up_to_its_first_damaged_packet),
        cmocka_unit_test(any_flipped_bit_fails_the_checksum_whatever_came_before),
        cmocka_unit_test(a_length_counts_inner_padding_but_not_the_last),
        cmocka_unit_test(the_writer_stops_at_its_end),
        cmocka_unit_test(the_reader_refuses_lengths_that_do_not_fit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
