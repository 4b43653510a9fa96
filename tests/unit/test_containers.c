/* Each container takes random operations beside a plain array that does the same. */
#include "unit.h"
#include "util/heap.h"
#include "util/pool.h"
#include "util/ranges.h"
#include "util/table.h"

enum { ITEMS = 200, STEPS = 20000 };

static struct memory fresh_memory(void)
{
    struct memory memory;
    pl_memory_init(&memory, &(plait_config){0});
    return memory;
}

static void a_block_class_is_the_smallest_that_fits(void **state)
{
    (void)state;
    assert_int_equal(block_class_size(BLOCK_CLASSES - 1), BLOCK_LARGEST);
    for (unsigned rank = 0; rank < BLOCK_CLASSES; rank++) {
        assert_int_equal(block_class(block_class_size(rank)), rank);
        assert_int_equal(block_class(block_class_size(rank) + 1), rank + 1);
    }
}

static void a_block_is_kept_while_its_size_is_in_demand(void **state)
{
    (void)state;
    struct memory memory = fresh_memory();
    void *block = block_take(&memory, 100);
    block_give(&memory, block, 100);
    assert_ptr_equal(block_take(&memory, 128), block);
    block_give(&memory, block, 128);
    assert_int_equal(memory.used, 128);
    pl_memory_trim(&memory);
    assert_int_equal(memory.used, 128);
    pl_memory_trim(&memory);
    assert_int_equal(memory.used, 0);
}

static void the_heap_always_offers_its_least_key(void **state)
{
    (void)state;
    struct memory memory = fresh_memory();
    struct heap heap = {0};
    struct heap_node nodes[ITEMS] = {{0}};
    uint64_t keys[ITEMS];
    uint64_t seed = 1;
    memset(keys, 0xFF, sizeof keys);
    assert_true(pl_heap_reserve(&memory, &heap, ITEMS));
    for (int step = 0; step < STEPS; step++) {
        uint32_t i = draw(&seed, ITEMS);
        keys[i] = draw(&seed, 3) ? draw(&seed, 1000) : UINT64_MAX;
        if (keys[i] == UINT64_MAX)
            pl_heap_remove(&heap, &nodes[i]);
        else
            pl_heap_set(&heap, &nodes[i], keys[i]);
        uint64_t least = UINT64_MAX;
        for (size_t j = 0; j < ITEMS; j++)
            least = MIN(least, keys[j]);
        assert_int_equal(heap_least(&heap), least);
        assert_true(!heap.count || keys[heap.slots[0].node - nodes] == least);
    }
    pl_heap_clear(&memory, &heap);
    pl_memory_flush(&memory);
    assert_int_equal(memory.used, 0);
}

static void cells_never_overlap_and_an_empty_slab_is_freed(void **state)
{
    (void)state;
    enum { WORDS = 125, CELLS = POOL_LOOSE_CELLS + 5000 };
    static uint64_t *cells[CELLS];
    struct memory memory = fresh_memory();
    struct pool pool;
    uint64_t seed = 6;
    pl_pool_init(&pool, WORDS * sizeof(uint64_t));
    for (uint32_t step = 0; step < 3 * CELLS; step++) {
        uint32_t i = step < CELLS ? step : draw(&seed, CELLS);
        if (step == CELLS)
            assert_int_equal(memory.used, POOL_LOOSE_CELLS * pool.size + 3 * HUGE_PAGE_BYTES);
        if (cells[i]) {
            assert_true(cells[i][0] == i && cells[i][WORDS - 1] == i);
            pl_pool_give(&memory, &pool, cells[i]);
            cells[i] = NULL;
        } else {
            cells[i] = pl_pool_take(&memory, &pool);
            assert_true(cells[i][0] == 0 && cells[i][WORDS - 1] == 0);
            cells[i][0] = cells[i][WORDS - 1] = i;
        }
    }
    for (size_t i = 0; i < CELLS; i++) {
        if (cells[i])
            pl_pool_give(&memory, &pool, cells[i]);
    }
    assert_int_equal(memory.used, 0);
}

static void a_cell_that_comes_and_goes_keeps_its_slab(void **state)
{
    (void)state;
    static void *cells[POOL_LOOSE_CELLS + 1];
    struct memory memory = fresh_memory();
    struct pool pool;
    pl_pool_init(&pool, 8);
    for (size_t i = 0; i <= POOL_LOOSE_CELLS; i++)
        cells[i] = pl_pool_take(&memory, &pool);
    size_t used = memory.used;
    pl_pool_give(&memory, &pool, cells[POOL_LOOSE_CELLS]);
    assert_int_equal(memory.used, used);
    for (size_t i = 0; i < POOL_LOOSE_CELLS; i++)
        pl_pool_give(&memory, &pool, cells[i]);
    assert_int_equal(memory.used, 0);
}

static bool in_chain(const struct table *table, const struct entry *wanted, uint32_t hash)
{
    const struct entry *at = table_chain(table, hash);
    while (at && at != wanted)
        at = at->next;
    return at != NULL;
}

static void the_table_holds_what_was_put_in(void **state)
{
    (void)state;
    struct memory memory = fresh_memory();
    struct table table = {0};
    struct entry entries[ITEMS];
    bool present[ITEMS] = {false};
    uint64_t seed = 2;
    uint32_t count = 0;
    for (int step = 0; step < STEPS; step++) {
        uint32_t i = draw(&seed, ITEMS);
        assert_int_equal(in_chain(&table, &entries[i], i / 2 * 37), present[i]);
        if (present[i])
            pl_table_remove(&table, &entries[i]);
        else
            pl_table_insert(&memory, &table, &entries[i], i / 2 * 37);
        present[i] = !present[i];
        count = present[i] ? count + 1 : count - 1;
    }
    for (const struct entry *at = pl_table_next(&table, NULL); at; at = pl_table_next(&table, at)) {
        assert_true(present[at - entries]);
        count--;
    }
    assert_int_equal(count, 0);
    pl_table_clear(&memory, &table);
    assert_int_equal(memory.used, 0);
}

static void assert_same_set(const struct ranges *set, const bool present[ITEMS])
{
    uint32_t runs = 0;
    for (tsn_t tsn = 1; tsn < ITEMS; tsn++) {
        assert_int_equal(pl_ranges_has(set, tsn), present[tsn]);
        runs += present[tsn] && !present[tsn - 1];
    }
    assert_int_equal(set->count, runs);
}

static void ranges_merge_and_split_like_a_bitmap(void **state)
{
    (void)state;
    struct memory memory = fresh_memory();
    struct ranges set = {0};
    bool present[ITEMS] = {false};
    uint64_t seed = 3;
    for (int step = 0; step < STEPS / 4; step++) {
        uint32_t tsn = 1 + draw(&seed, ITEMS - 1);
        if (draw(&seed, 40) == 0) {
            pl_ranges_drop_through(&set, tsn);
            memset(present, 0, (tsn + 1) * sizeof *present);
        } else if (!present[tsn]) {
            present[tsn] = pl_ranges_add(&memory, &set, tsn, 30);
            assert_true(present[tsn] || set.count == 30);
        }
        assert_same_set(&set, present);
    }
    pl_ranges_clear(&memory, &set);
    assert_int_equal(memory.used, 0);
}

static void a_tsn_unwraps_to_the_nearest(void **state)
{
    (void)state;
    tsn_t last = tsn_first(UINT32_MAX);
    assert_int_equal(tsn_unwrap(last, 0), last + 1);
    assert_int_equal(tsn_unwrap(last + 1, UINT32_MAX), last);
    assert_int_equal(tsn_unwrap(tsn_first(0), UINT32_MAX), tsn_first(0) - 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_class_is_the_smallest_that_fits),
        cmocka_unit_test(a_block_is_kept_while_its_size_is_in_demand),
        cmocka_unit_test(the_heap_always_offers_its_least_key),
        cmocka_unit_test(cells_never_overlap_and_an_empty_slab_is_freed),
        cmocka_unit_test(a_cell_that_comes_and_goes_keeps_its_slab),
        cmocka_unit_test(the_table_holds_what_was_put_in),
        cmocka_unit_test(ranges_merge_and_split_like_a_bitmap),
        cmocka_unit_test(a_tsn_unwraps_to_the_nearest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
