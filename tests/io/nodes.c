#include "fixture.h"

#include <arpa/inet.h>
#include <poll.h>

enum { MAX_DRIVERS = 8, MAX_NODES = 1024, MESSAGE_SIZE = 20000, PERIOD = 251 };

const transport udp_ipv4 = {false, "127.0.0.1"};
const transport udp_ipv6 = {false, "[::1]"};
const transport raw_ipv4 = {true, "127.0.0.1"};
const transport raw_ipv6 = {true, "[::1]"};

static plait_io *drivers[MAX_DRIVERS];
static size_t driver_count;
static node nodes[MAX_NODES];
static size_t node_count;

plait_address address(const char *text)
{
    plait_address parsed;
    size_t count = 1;
    assert_ok(plait_io_resolve(text, &parsed, &count));
    return parsed;
}

bool lists(const plait_address *list, size_t count, const char *text)
{
    plait_address wanted = address(text);
    for (size_t i = 0; i < count; i++)
        if (plait_address_equal(&list[i], &wanted))
            return true;
    return false;
}

plait_io *new_driver(plait_io_config config)
{
    assert_true(driver_count < MAX_DRIVERS);
    assert_ok(plait_io_new(&config, &drivers[driver_count]));
    return drivers[driver_count++];
}

void free_driver(plait_io *io)
{
    for (size_t i = 0; i < node_count; i++)
        if (nodes[i].io == io)
            nodes[i].endpoint = NULL;
    for (size_t i = 0; i < driver_count; i++)
        if (drivers[i] == io)
            drivers[i] = drivers[--driver_count];
    plait_io_free(io);
}

void free_drivers(void)
{
    while (driver_count)
        free_driver(drivers[0]);
    node_count = 0;
}

/* Short timers keep the tests quick, and many retries keep them safe on a loaded machine. */
static void hurry(plait_endpoint *endpoint)
{
    plait_settings settings = {0};
    assert_ok(plait_get_settings(endpoint, PLAIT_ENDPOINT, &settings));
    settings.rto_initial_ms = settings.rto_min_ms = 50;
    settings.rto_max_ms = 400;
    settings.sack_delay_ms = 10;
    settings.max_retransmits = settings.max_init_retransmits = 1000;
    assert_ok(plait_set_settings(endpoint, PLAIT_ENDPOINT, &settings));
}

plait_error try_open(plait_io *io, const char *bind, plait_io_binding binding, node **opened)
{
    plait_address addresses[4] = {0};
    if (bind) {
        binding.addresses = addresses;
        binding.count = 4;
        assert_ok(plait_io_resolve(bind, addresses, &binding.count));
    }
    plait_endpoint *endpoint;
    plait_error error =
        plait_io_open(io, &(plait_config){.port = addresses[0].port}, &binding, &endpoint);
    if (error)
        return error;
    hurry(endpoint);
    assert_true(node_count < MAX_NODES);
    *opened = &nodes[node_count++];
    **opened = (node){.io = io, .endpoint = endpoint};
    return PLAIT_OK;
}

node *open_node(plait_io *io, const char *bind)
{
    node *opened = nodes;
    assert_ok(try_open(io, bind, (plait_io_binding){0}, &opened));
    return opened;
}

node *open_listener(plait_io *io, const char *bind)
{
    node *opened = open_node(io, bind);
    plait_listen(opened->endpoint, true);
    return opened;
}

void connect_to(node *client, const char *host, uint16_t port)
{
    plait_address peer = address(host);
    peer.port = port;
    assert_ok(plait_io_connect(client->io, client->endpoint, &peer, 1, &client->assoc));
}

couple connect_couple(plait_io_config config, const char *host)
{
    couple two = {open_node(new_driver(config), NULL), open_listener(new_driver(config), "5000")};
    connect_to(two.client, host, PORT);
    RUN_UNTIL(two.client->ups && two.server->ups);
    return two;
}

static const uint8_t *pattern(uint64_t offset)
{
    static uint8_t bytes[MESSAGE_SIZE + PERIOD];
    if (!bytes[1])
        for (size_t i = 0; i < sizeof bytes; i++)
            bytes[i] = (uint8_t)(i % PERIOD);
    return bytes + offset % PERIOD;
}

static void send_more(node *self)
{
    while (self->sent < self->to_send) {
        uint64_t left = self->to_send - self->sent;
        size_t size = left < MESSAGE_SIZE ? (size_t)left : MESSAGE_SIZE;
        plait_error error =
            plait_send(self->endpoint, self->assoc, NULL, pattern(self->sent), size);
        if (error == PLAIT_ERR_AGAIN)
            return;
        assert_ok(error);
        self->sent += size;
    }
}

static void take_event(node *self, const plait_event *event)
{
    if (event->type == PLAIT_EVENT_MESSAGE) {
        assert_true(
            memcmp(event->as.message.data, pattern(self->received), event->as.message.size) == 0);
        self->received += event->as.message.size;
    } else if (event->type == PLAIT_EVENT_UP) {
        self->assoc = event->assoc;
        self->ups++;
    } else if (event->type == PLAIT_EVENT_CLOSED) {
        self->error = event->error;
        self->closes++;
    } else if (event->type == PLAIT_EVENT_ADDRESS_RESULT && !event->error) {
        self->address_results++;
    }
}

static void flush_and_sleep(void)
{
    struct pollfd fds[MAX_DRIVERS];
    int timeout = 10;
    for (size_t i = 0; i < driver_count; i++) {
        assert_ok(plait_io_flush(drivers[i]));
        fds[i] = (struct pollfd){.fd = plait_io_fd(drivers[i]), .events = POLLIN};
        int wish = plait_io_timeout_ms(drivers[i]);
        timeout = wish >= 0 && wish < timeout ? wish : timeout;
    }
    assert_true(poll(fds, driver_count, timeout) >= 0);
    for (size_t i = 0; i < driver_count; i++)
        if (fds[i].revents || plait_io_timeout_ms(drivers[i]) == 0)
            assert_ok(plait_io_receive(drivers[i]));
}

void turn(void)
{
    for (size_t i = 0; i < node_count; i++)
        if (nodes[i].endpoint)
            send_more(&nodes[i]);
    flush_and_sleep();
    for (size_t i = 0; i < node_count; i++)
        for (const plait_event *event;
             nodes[i].endpoint && (event = plait_next_event(nodes[i].endpoint));)
            take_event(&nodes[i], event);
}

void transfer(node *from, const node *to, uint64_t size)
{
    from->to_send += size;
    RUN_UNTIL(to->received == from->to_send);
}

plait_io_status io_status(const node *of)
{
    plait_io_status status = {0};
    assert_ok(plait_io_get_status(of->io, &status));
    return status;
}

plait_path_status path_status(const node *of)
{
    plait_path_status status = {0};
    assert_ok(plait_get_path_status(of->endpoint, of->assoc, NULL, &status));
    return status;
}

plait_counters counters(const node *of)
{
    plait_counters all = {0};
    assert_ok(plait_get_counters(of->endpoint, of->assoc, &all));
    return all;
}

int udp_socket_to(const plait_io *io)
{
    struct sockaddr_in name = {.sin_family = AF_INET,
                               .sin_port = htons(plait_io_udp_port(io)),
                               .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&name, sizeof name), 0);
    return fd;
}

size_t make_init(uint16_t source_port, uint16_t port, uint8_t packet[1500])
{
    plait_endpoint *endpoint;
    plait_assoc assoc;
    plait_address peer = address("127.0.0.1");
    peer.port = port;
    assert_ok(plait_endpoint_new(&(plait_config){.port = source_port}, &endpoint));
    assert_ok(plait_connect(endpoint, &peer, 1, &assoc));
    const plait_run *run = plait_output(endpoint, 1, packet, 1500);
    size_t size = run ? run->size : 0;
    plait_endpoint_free(endpoint);
    assert_true(size > 0);
    return size;
}
